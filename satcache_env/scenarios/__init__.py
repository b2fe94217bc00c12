"""One package a scenario. None imports another."""
