"""Positions, the coast, regions and grids."""
