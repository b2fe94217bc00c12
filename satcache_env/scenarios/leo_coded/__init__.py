"""Coded caching, with several satellites in view of each user."""
