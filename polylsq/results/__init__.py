"""What a solve returns, and how it prints. Data only, so that the edges need no solver."""
