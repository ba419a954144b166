"""A synthetic trial and its study file."""
