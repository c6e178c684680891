"""Normalising and filtering: learned from training samples, stored, and applied to new ones."""
