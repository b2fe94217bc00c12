"""The caches of every scenario: one store, and the ways in which it changes."""
