"""The solvers behind other programs' interfaces."""
