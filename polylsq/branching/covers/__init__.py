"""Ways to cut space into a few bounded pieces, each of which is the root of a tree of boxes."""
