"""From a data file to a table of cells, and from cells to values."""
