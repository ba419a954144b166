"""The estimators and their inference. They work on arrays and know nothing of files."""
