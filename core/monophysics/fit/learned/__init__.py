"""A first guess at the material and the body, by a small network that reads the outlines."""
