"""The generator and the training of the network that gives the fit its first guess."""
