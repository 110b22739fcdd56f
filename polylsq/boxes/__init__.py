"""Enclosures and contraction. They may claim only: every better point lies in here."""
