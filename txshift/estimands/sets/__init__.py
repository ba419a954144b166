"""What do markers do together? A test of each set, each marker beside the others, and how well the set predicts."""
