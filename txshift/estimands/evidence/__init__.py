"""Which markers bear on the outcome? A test of each, with its effect per SD."""
