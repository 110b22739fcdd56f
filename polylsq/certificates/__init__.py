"""Checking bounds: in floating point with an allowance, and exactly with a certificate."""
