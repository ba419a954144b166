"""Protection against the titre, measured from a reference; and whether the placebo arm's titres give the same."""
