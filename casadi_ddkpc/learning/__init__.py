"""From a log to a predictor: propose, score, rehearse, choose."""
