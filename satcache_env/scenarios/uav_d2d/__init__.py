"""UAVs and devices caching together in one cell."""
