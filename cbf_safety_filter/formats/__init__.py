"""Problem files, models and certificates, in every released version."""
