"""The slot `warm_start`: Newton's method on the active set, from a start near the solution."""
