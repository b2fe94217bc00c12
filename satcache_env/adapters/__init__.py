"""Gymnasium, and the outside RL libraries. Each library's module needs the extra of its name."""
