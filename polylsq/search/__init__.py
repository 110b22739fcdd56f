"""Finding the best point, and closing the gap beneath it."""
