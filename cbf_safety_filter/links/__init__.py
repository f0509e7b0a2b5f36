"""The ways to a drone, behind one interface in SI units, and its thrust models."""
