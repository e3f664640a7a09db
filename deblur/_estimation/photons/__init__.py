"""What a scientific picture says of its camera, its PSF and its kind of scene."""
