"""System identification: the candidate predictors, and their cross-validation."""
