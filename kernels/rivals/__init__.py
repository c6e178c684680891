"""Rival explanations: the compiled parts of the search for them, and the jump between them."""
