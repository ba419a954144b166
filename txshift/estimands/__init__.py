"""A folder for each question that an analysis answers. `catalog.py` lists them, and `estimand.py` describes one."""
