"""Trains the network that cuts the object out of a crop: `python -m training.segmenter`."""
