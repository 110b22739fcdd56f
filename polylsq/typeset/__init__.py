"""LaTeX and terminal text for expressions and optimization problems."""
