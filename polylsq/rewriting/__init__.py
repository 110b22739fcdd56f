"""Programs, the rules that rewrite them, and the numbered formulations."""
