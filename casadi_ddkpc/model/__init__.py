"""The multi-step predictor: kernels, dictionary, tuning and validation."""
