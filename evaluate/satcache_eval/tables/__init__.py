"""Results as text, for the terminal, LaTeX, Markdown and notebooks."""
