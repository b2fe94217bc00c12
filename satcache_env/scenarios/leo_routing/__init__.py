"""Routing requests to the ground station or to a cache, over a constellation."""
