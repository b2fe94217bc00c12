"""`graph`, the learner of leo_cdn whose satellites exchange messages."""
