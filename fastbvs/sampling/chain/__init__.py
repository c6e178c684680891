"""One chain, as a pure function of its checkpoint."""
