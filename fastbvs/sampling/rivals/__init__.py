"""Rival explanations: the search for separate modes before burn-in, and the jumps between them."""
