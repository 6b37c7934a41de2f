"""First guesses: shapes, their free flights and first materials, and the checks on them."""
