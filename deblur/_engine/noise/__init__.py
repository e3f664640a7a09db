"""Noise models. Each gives ADMM its data step, and scores a prediction of the data."""
