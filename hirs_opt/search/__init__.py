"""Routes without a solver: exact enumeration, and P1 by sampling."""
