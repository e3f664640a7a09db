"""The point spread function (PSF): its one type, its families, and how a user gives it."""
