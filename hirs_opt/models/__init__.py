"""One file for each problem, in plain CVXPY or Pyomo, and what makes them editable."""
