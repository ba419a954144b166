"""A finished analysis: its tables, its folder and its history."""
