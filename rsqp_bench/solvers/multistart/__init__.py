"""Many local solves from many starts, through one run."""
