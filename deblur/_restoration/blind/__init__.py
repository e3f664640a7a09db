"""Estimating a blur from the picture alone."""

from deblur._restoration.blind.estimate import BlurEstimate, estimate_blur

__all__ = ["BlurEstimate", "estimate_blur"]
