"""The posterior as weighted samples: what they hold, their intervals, and their pooling."""
