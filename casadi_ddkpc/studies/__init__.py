"""Closed-loop simulation, scenario files, baselines, plots and reports."""
