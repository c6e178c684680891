"""From a posterior to predictions for new samples, and honest tests of them."""
