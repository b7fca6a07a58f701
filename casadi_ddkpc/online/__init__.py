"""Learning from the running plant: the paper's Algorithm 2. Start at `adaptation.Adaptation`."""
