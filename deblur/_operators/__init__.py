"""Linear operators, each with an adjoint and a bound on its norm."""
