"""The controller, the loop that it runs in Python or in C, and its storage."""
