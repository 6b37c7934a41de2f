"""The least-squares problem: unknowns, simulation, residuals, losses, priors and the solver."""
