"""The planner: prices on users, money and watts split a network into one search a site.

`formulations/columns.md` has the mathematics, and says which file holds each step.
"""
