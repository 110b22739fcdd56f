"""Sparse moment relaxations, the paper's (18) and (19), as arrays of numbers."""
