"""Ways to a lower bound. They may claim only: nothing in here is below γ, with the evidence."""
