"""Bags, videos, image encodings and saved clips."""
