"""Linear algebra on the constraint Jacobian, shared by the solvers and the judge."""
