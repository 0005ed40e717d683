"""Models without derivatives, whose values may be noisy and whose runs may fail."""
