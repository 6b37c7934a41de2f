"""Close two plates on a body, slowly and without gravity."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from monophysics.errors import InputError
from monophysics.grasping.body import FiniteCellBody
from monophysics.grasping.equilibrium import Equilibrium
from monophysics.grasping.grid import make_grid
from monophysics.grasping.laws import static_law_of
from monophysics.grasping.placement import Placement
from monophysics.grasping.plates import Plates
from monophysics.records.material import Material

NODES = 600  # control points of the grid
LOAD_STEPS = 7  # of the plates
HESSIANS = 2  # for each step; when they are spent, a step gets one. That bounds the time
STEP_GROWTH = 1.4  # the travel grows with this power of the step's number
NEAR_PLATE = 0.06  # widths from a plate within which the surface gets smaller cells
MAX_SLIDE = 0.5  # of a pad's side
PENALTY = 30.0  # the plates' stiffness, in moduli over a cell's height; less if it flows early


class SlipError(InputError):
    """The plates lose the object."""


@dataclass(frozen=True)
class Compression:
    """The steps of a squeeze, from first touch.

    Attributes:
        travel: (K,) m.
        force: (K,) on one plate, N.
        inelastic: (K,) the part of the travel that is due to yield or buckling, m.
        errors: (K,) the share by which each force may be off, for want of iterations.
        surface: (S, 3) the vertices after the last step, in the plates' frame, m.
        slips: Whether they end early, because the object then slips out of the pads.
    """

    travel: np.ndarray
    force: np.ndarray
    inelastic: np.ndarray
    errors: np.ndarray
    surface: np.ndarray
    slips: bool = False


def compress(
    placement: Placement,
    material: Material,
    travel: float,
    friction: float,
    nodes: int = NODES,
    steps: int = LOAD_STEPS,
    may_slip: bool = False,
) -> Compression:
    """Find the equilibria on the way.

    Args:
        placement: The body between the plates.
        material: Its `youngs_modulus` is the one that holds for this squeeze.
        travel: By how much the gap closes, m.
        friction: Of the plates.
        nodes: How fine the grid is.
        steps: How many equilibria are found.
        may_slip: Whether to end where the object slips out, unless that is at once.

    Raises:
        SlipError: No equilibrium was found.
    """
    width, law = placement.width, static_law_of(material)
    vertices, points = placement.vertices / width, placement.points / width
    heights = points[:, 2]
    near = (heights > heights.max() - NEAR_PLATE) | (heights < heights.min() + NEAR_PLATE)
    with threadpool_limits(1):  # the matrices are too small to share, and a fit may be running
        grid = make_grid(vertices, placement.faces, points[near], nodes)
        points, areas = grid.pooled(points, placement.areas / width**2)
        springs = PENALTY * min(4 * law.secant, 1) * areas / np.diff(grid.knots[2]).mean()
        body, plates = (
            FiniteCellBody(grid, law),
            Plates(points, grid.weights(points), springs, friction),
        )
        equilibrium = Equilibrium(body, plates, HESSIANS * steps)
        travels = travel / width * np.linspace(0, 1, steps + 1) ** STEP_GROWTH
        moves, forces, works = [np.zeros((len(grid.lattice), 3))], [0.0], [0.0]
        errors = [0.0]
        for k, closing in enumerate(np.diff(travels)):
            plates.half_gap = (1 - travels[k + 1]) / 2
            onward = closing / (travels[k] - travels[k - 1]) if k else 0.0
            guess = moves[k] + onward * (moves[k] - moves[k - 1])
            expected = forces[k] + onward * (forces[k] - forces[k - 1])
            state, error = equilibrium.step(moves[k], guess, closing, max(expected, forces[k]))
            slid = plates.slid(state.displacements) * width
            if placement.pad and (slid / placement.pad).max() > MAX_SLIDE:
                if may_slip and k > 1:
                    break
                raise SlipError(
                    f"The object slips out of the pads within {travels[k + 1] * width:.3g} m of "
                    "travel. Give another axis or point, larger pads, more friction or less travel."
                )
            errors.append(error)
            moves.append(state.displacements)
            forces.append(plates.force(state.displacements))
            works.append(float(body.weights @ state.strained.response.inelastic))
    force = np.array(forces)
    if not (np.isfinite(force).all() and force.max() > 0):
        raise SlipError(
            "The plates find no hold: the object turns away between them. Give another axis or "
            "point, or more travel."
        )
    return Compression(
        travels[: len(force)] * width,
        force * material.youngs_modulus * width**2,
        # By virtual work: the stress over the force is that of a unit load.
        np.array(works) / np.maximum(force, 1e-30) * width,
        np.array(errors),
        (vertices + grid.weights(vertices) @ moves[-1]) * width,
        slips=len(force) <= steps,
    )
