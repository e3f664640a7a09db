"""Priors on the scene. Each gives ADMM its split variables and their proximal step."""
