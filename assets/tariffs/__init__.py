"""Other grids' tariffs."""
