"""Sparse regression: data files, polynomial features, and the search that the solvers run inside."""
