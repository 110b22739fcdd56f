"""Points for a sum of many terms, found one term at a time."""
