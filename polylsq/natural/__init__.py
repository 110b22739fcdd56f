"""Points and bounds for residuals as they were written, in the user's own unknowns."""
