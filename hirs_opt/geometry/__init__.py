"""Coordinate systems and buildings, with no knowledge of sites or users."""
