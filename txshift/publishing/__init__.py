"""Writing the results folder."""
