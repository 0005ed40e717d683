"""The control for the reduced methods: Newton's method in the full space, on the barrier's own parts."""
