"""The classic eviction algorithms, caches that run them on every request, and the best eviction in hindsight."""
