"""The horizon, the weight on the moves and the speed of offset correction, chosen in simulated closed loops."""
