"""The records and the warm-up of `Adaptive`."""
