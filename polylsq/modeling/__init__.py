"""What a user writes: residuals, constraints and problems."""
