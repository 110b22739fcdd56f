"""Bounds from moment relaxations: framing, pricing, solving and checking them."""
