"""Results for the eye: the same panels as a figure, or as a page of HTML."""
