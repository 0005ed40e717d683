"""The test of a model that gives its Jacobian as a matrix."""
