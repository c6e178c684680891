"""The default sampler where random effects are too many for slots: a background, or hundreds of levels."""
