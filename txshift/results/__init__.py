"""A finished analysis: its tables, its manifest, and what changed since the last one."""
