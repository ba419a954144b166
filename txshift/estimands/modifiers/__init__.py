"""Whether a marker's effect differs by something else, in one model with their interaction."""
