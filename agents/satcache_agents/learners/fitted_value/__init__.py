"""`fitted_value`, the learner of leo_cdn."""
