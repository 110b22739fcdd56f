"""Ways to a point. They may claim only: this point is feasible, with this value."""
