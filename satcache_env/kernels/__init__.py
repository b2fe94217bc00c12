"""Compiling inner loops, and the few low-level routines that they call. No model is written here."""
