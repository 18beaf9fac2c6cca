"""The scenario, the link's physics, the check of a design, and the result."""
