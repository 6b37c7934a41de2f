"""Products by name: each is identified once, and then picked with no drop."""
