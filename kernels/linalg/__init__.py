"""Small dense linear algebra that never allocates."""
