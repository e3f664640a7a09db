"""Adapters for scikit-learn, deepinv, pyproximal and torchvision, one module for each."""
