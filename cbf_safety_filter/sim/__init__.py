"""Simulated drones, and the flights and campaigns run on them."""
