"""A content delivery network on a whole constellation: caching and routing together."""
