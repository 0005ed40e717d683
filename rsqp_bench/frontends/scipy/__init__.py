"""The solvers as a `method` of `scipy.optimize.minimize`."""
