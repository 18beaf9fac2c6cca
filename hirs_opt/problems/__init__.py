"""One file a formulation, and the table of their routes and options."""
