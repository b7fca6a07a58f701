"""What is wrong with a log, or with the predictor that was fitted to it.

Detectors return the records in `findings`, each with its severity, and `messages` words them as concerns. The entry
points are `cleaning.prepared`, `backlash.backlash`, `log_concerns.log_concerns` and `model_concerns.model_concerns`.
"""
