"""The study model, and reading and drafting study files."""
