"""Many chains, the clock and the machine."""
