"""Bounds over the plane of a shape's shifts and stretches."""
