"""Models that own their linear solver, and never hand over J as a matrix."""
