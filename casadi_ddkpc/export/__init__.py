"""Controllers as source code for other programs."""
