"""From tables and a study to the arrays that are analysed."""
