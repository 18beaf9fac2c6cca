"""Chains of surfaces: the signal bounces off several on its way to one user."""
