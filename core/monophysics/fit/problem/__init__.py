"""What is fitted to what: the unknowns, the observations, their misfit and its minimiser."""
