"""Exact and interval arguments that a list of minimizers is whole."""
