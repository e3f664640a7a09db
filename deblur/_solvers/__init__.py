"""Methods for min f(x) + g(x). Each is a generator of iterates, which one driver stops."""
