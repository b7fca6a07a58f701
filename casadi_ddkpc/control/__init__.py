"""The controller, its online dictionary and its storage."""
