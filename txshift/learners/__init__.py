"""Weighted regressions and conditional densities. They know nothing of trials."""
