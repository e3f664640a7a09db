"""Several frames of one scene become one picture."""
