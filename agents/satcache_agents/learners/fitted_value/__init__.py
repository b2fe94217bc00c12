"""The learner of leo_cdn."""
