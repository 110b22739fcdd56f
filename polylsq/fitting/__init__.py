"""Fitting one residual to every row of a table."""
