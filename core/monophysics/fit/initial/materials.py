"""The materials that the search starts from."""

from dataclasses import replace
from itertools import product

import numpy as np

from monophysics.fit.problem.families import DENSE, POROUS, porous_odds
from monophysics.fit.problem.model import MAX_STIFFENING, build_model
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit, known_density
from monophysics.material import PLASTICINE
from monophysics.physics.kernels.law import Law
from monophysics.physics.laws import LAWS
from monophysics.physics.laws.foam import FOAM
from monophysics.physics.laws.viscoelastic import VISCOELASTIC

# The numbers in this file are tuned, on simulated drops.

# Starting materials: wave speeds, in impact speeds, and frictions. A law with parameters of its
# own has their `Block.starts` to try as well, so it gets fewer of these.
WAVES, FRICTIONS = np.geomspace(0.9, 12, 8), np.array([0.05, 0.7])
FEWER_WAVES = np.array([1.8, 3.0, 5.0, 8.0])
# The video may choose the family while ln of the density's odds is within this.
OPEN_ODDS = 3.0
# A foam that is as stiff as a plain body at an impact's strains starts from this much more ln wave
# speed. A body with a wave speed above so many impact speeds is not strained enough to buckle.
FOAM_WAVE, MAX_BUCKLING_WAVE = 0.3, 15.0


def first_laws(problem: Problem) -> tuple[Law, ...]:
    """The laws under which every start is landed."""
    return problem.laws if len(problem.laws) == 1 else (LAWS[VISCOELASTIC], LAWS[PLASTICINE])


def first_material(problem: Problem, flight: Fit, law: Law, cells: float) -> Fit:
    """The best of a grid of materials for a flight, on a grid of `cells` across."""
    parameters, prior = problem.parameters, problem.prior
    own = [block for block in parameters.blocks if block.starts and block.applies(law)]
    model = build_model(parameters, flight.model.space, flight.vector, law, cells)
    waves = (FEWER_WAVES if own else WAVES) * min(np.sqrt(model.slowness), MAX_STIFFENING)
    # Stiffness varies slowest, so that soft rollouts do not wait in one block for stiff ones.
    axes = {"wave": np.log(waves * problem.fall.speed) + flight["scale"], "friction": FRICTIONS}
    axes |= {
        block.name: prior.mean[parameters[block.name]] + np.array(block.starts) for block in own
    }
    grid = np.array(list(product(*axes.values())))
    vectors = np.tile(flight.vector, (len(grid), 1))
    vectors[:, parameters["porous"]] = porous_odds(known_density(problem, flight)) > 0
    vectors[:, parameters.indices(*axes)] = grid
    costs = problem.misfit(model, vectors).costs + prior.cost(vectors)
    return Fit(model, vectors[costs.argmin()], costs.min())


def other_family(problem: Problem, fit: Fit) -> Fit | None:
    """A fit as a start in the other family, unless the density rules that out."""
    if porous_odds(known_density(problem, fit)) * (1 if fit["porous"] else -1) > OPEN_ODDS:
        return None
    old, new = (POROUS, DENSE) if fit["porous"] else (DENSE, POROUS)
    loss = fit["loss"] + np.log(old.loss_factor / new.loss_factor)
    other = fit.with_values({"porous": 1 - fit["porous"], "poisson": 0.0, "loss": loss})
    return replace(other, vector=other.vector.clip(fit.model.prior.low, fit.model.prior.high))


def as_foam(problem: Problem, fit: Fit) -> Fit | None:
    """A porous, viscoelastic fit as a start for a foam, if its impact could buckle one."""
    stiff = np.exp(fit["wave"] - fit["scale"]) > MAX_BUCKLING_WAVE * problem.fall.speed
    if fit.model.law.name != VISCOELASTIC or not fit["porous"] or stiff:
        return None
    # Without buckling, the fit has made up for it with friction and viscosity.
    usual = problem.parameters.values(problem.prior.mean)
    fresh = {name: usual[name] for name in ("friction", "damping", "buckling")}
    foam = fit.with_values(fresh | {"wave": fit["wave"] + FOAM_WAVE})
    return replace(foam, model=replace(fit.model, law=LAWS[FOAM]))
