"""Branch and bound: one tree, one driver, the far field, and a file for each bound on boxes."""
