"""The nested loop, which is the usual way to optimise a simulator."""
