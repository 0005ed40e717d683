"""Numbers from stored runs: profiles, statistics and regressions."""
