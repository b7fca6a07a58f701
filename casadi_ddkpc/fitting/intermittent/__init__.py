"""Filling in the rows between the readings of an intermittent output, so that `fit` can learn at the fast rate."""
