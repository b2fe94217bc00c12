"""Request traces, and the tables about their items and users."""
