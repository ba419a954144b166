"""Simulation designs, their replicates and their summaries."""
