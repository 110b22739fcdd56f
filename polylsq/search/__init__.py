"""What to try next, the budget, and the verdict."""
