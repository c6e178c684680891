"""The default sampler, which changes γ with L integrated out. docs/moves.md derives it."""
