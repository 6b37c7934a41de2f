"""The materials that the search starts from."""

from itertools import product

import numpy as np

from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit
from monophysics.material import NEO_HOOKEAN, PLASTICINE
from monophysics.physics.kernels.law import Law
from monophysics.physics.laws import LAWS

# The numbers in this file are tuned, on simulated drops.

# Starting materials: wave speeds, in impact speeds, and frictions. A law with parameters of its
# own has their `Block.starts` to try as well, so it gets fewer of these.
WAVES, FRICTIONS = np.geomspace(0.9, 12, 8), np.array([0.05, 0.6])
FEWER_WAVES, FEWER_FRICTIONS = np.array([1.8, 3.0, 5.0, 8.0]), np.array([0.3])


def first_laws(problem: Problem) -> tuple[Law, ...]:
    """The laws under which every start is landed."""
    return problem.laws if len(problem.laws) == 1 else (LAWS[NEO_HOOKEAN], LAWS[PLASTICINE])


def first_material(problem: Problem, flight: Fit, law: Law, cells: float) -> Fit:
    """The best of a grid of materials for a flight, on a grid of `cells` across."""
    parameters, prior = problem.parameters, problem.prior
    own = [block for block in parameters.blocks if block.starts and block.applies(law)]
    waves, frictions = (FEWER_WAVES, FEWER_FRICTIONS) if own else (WAVES, FRICTIONS)
    # Stiffness varies slowest, so that soft rollouts do not wait in one block for stiff ones.
    axes = {"wave": np.log(waves * problem.fall.speed) + flight["scale"], "friction": frictions}
    axes |= {
        block.name: prior.mean[parameters[block.name]] + np.array(block.starts) for block in own
    }
    grid = np.array(list(product(*axes.values())))
    vectors = np.tile(flight.vector, (len(grid), 1))
    vectors[:, parameters.indices(*axes)] = grid
    model = build_model(parameters, flight.model.space, flight.vector, law, cells)
    costs = problem.misfit(model, vectors).costs + prior.cost(vectors)
    return Fit(model, vectors[costs.argmin()], costs.min())
