"""Sums and products as explicit vector code."""
