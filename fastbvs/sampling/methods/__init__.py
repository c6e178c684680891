"""Each sampler's side of `base.Method`: its records, its warm-up and the call of its kernel."""
