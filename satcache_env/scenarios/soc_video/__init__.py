"""Cooperative video caching on a ring of satellites."""
