"""The search from many starts, in stages from coarse to fine."""
