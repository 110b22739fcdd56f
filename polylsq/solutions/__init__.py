"""Solving exactly the relaxation that a user has built, and looking inside its solution."""
