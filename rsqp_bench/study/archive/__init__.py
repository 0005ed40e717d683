"""A result folder together with everything that is needed to run its study again elsewhere."""
