"""Values, slopes and enclosures of trees, over many rows and many points or boxes at once."""
