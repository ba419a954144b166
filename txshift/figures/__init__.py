"""What figures are made of. Matplotlib is imported only to draw one, since a cached run has no need of it."""
