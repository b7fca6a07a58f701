"""Random plants. A seed gives a plant, its log and its closed-loop run."""
