"""A move's steps on the posterior itself."""
