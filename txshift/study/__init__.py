"""The study model, and reading study files."""
