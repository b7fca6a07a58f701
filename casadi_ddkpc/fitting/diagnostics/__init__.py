"""What is wrong with a log, or with the predictor that was fitted to it."""
