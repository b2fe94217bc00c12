"""Stepping many worlds together, in one process or several."""
