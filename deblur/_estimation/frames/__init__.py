"""What several frames of one scene say about each other: their motion, their blurs and what moved."""
