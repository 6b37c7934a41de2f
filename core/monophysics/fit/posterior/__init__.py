"""From the best fit to an estimate: its twin, its intervals and its verdict."""
