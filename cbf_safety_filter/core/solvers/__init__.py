"""The input nearest a wish that meets the condition."""
