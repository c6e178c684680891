"""The samplers that change γ given L, with β integrated out."""
