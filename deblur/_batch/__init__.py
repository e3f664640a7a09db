"""Restoring files: their names, their stamps, and many of them at once."""
