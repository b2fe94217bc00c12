"""Files of orbital elements."""
