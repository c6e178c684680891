"""A move's steps on a quantised surrogate of the posterior, and their correction."""
