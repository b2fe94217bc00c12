"""Caching in a cell of three tiers, for users with tastes and friends."""
