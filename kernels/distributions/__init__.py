"""The normal distribution function, and random draws that NumPy's generator lacks."""
