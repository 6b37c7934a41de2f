"""Candidate tracks of the object, and the likelihood that ranks them."""
