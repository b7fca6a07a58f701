"""From a log to a controller: `fit` and `design`."""
