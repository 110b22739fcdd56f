"""Exact sparse polynomials, their SymPy forms, and fast floating-point values."""
