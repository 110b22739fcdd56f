"""Solving and exporting the semidefinite programs of relaxations."""
