"""The learners, and the base class from which to write one. Importing any of them loads torch."""
