"""The only code that calls a solver, and the only reader of solvers' statuses."""
