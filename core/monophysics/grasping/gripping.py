"""From a solved squeeze between a gripper's pads to that gripper's plan."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.grasping.command import (
    MAX_SQUASH,
    Candidates,
    out_of_range,
    plan_command,
    refusal,
)
from monophysics.grasping.compression import Compression, compress
from monophysics.grasping.damage import denting_travels
from monophysics.grasping.forces import sampled_forces
from monophysics.grasping.placement import Placement
from monophysics.records.material import Material
from monophysics.records.samples import Samples
from monophysics.records.solid import Solid
from monophysics.records.squeeze import GripperPlan
from monophysics.settings.grippers import Gripper

SQUASHES = MAX_SQUASH * np.linspace(0, 1, 31) ** 1.5
MAX_EXTRAPOLATION = 1.15  # of the solved travel; a command beyond it gets a longer squeeze
SLIPS = "no two surfaces face these pads, and it slips out. Use larger or grippier pads"


@dataclass(frozen=True)
class Solved:
    """The twin between two plates.

    Attributes:
        solid: In the ground frame.
        material: As it is after `hold`.
        samples: The posterior.
        placement: Of the solid.
        steps: Of the plates.
        hold: s.
        holding: The force that carries the twin, N.
        bounded: Whether the material is only the softest that the object may be.
        hollow: See `Twin`.
    """

    solid: Solid
    material: Material
    samples: Samples
    placement: Placement
    steps: Compression
    hold: float
    holding: float
    bounded: bool
    hollow: bool


def plan_for(gripper: Gripper, solved: Solved, passage: float, probability: float) -> GripperPlan:
    """For an object that the open fingers need a gap of `passage` for, m."""
    if refused := out_of_range(gripper, passage, solved.holding):
        return refused
    plan, width = _planned(gripper, solved, passage, probability), solved.placement.width
    needed = plan.command.squash * width if plan.command else np.inf
    if needed > MAX_EXTRAPOLATION * solved.steps.travel[-1] and not solved.steps.slips:
        travel = min(2 * needed, MAX_SQUASH * width)
        steps = compress(solved.placement, solved.material, travel, gripper.friction, may_slip=True)
        solved = replace(solved, steps=steps)
        plan = _planned(gripper, solved, passage, probability)
    return refusal(gripper, "slips", SLIPS) if solved.steps.slips and not plan.command else plan


def _planned(gripper: Gripper, solved: Solved, passage: float, probability: float) -> GripperPlan:
    samples, steps, width = solved.samples, solved.steps, solved.placement.width
    travel = SQUASHES * (steps.travel[-1] / MAX_SQUASH if steps.slips else width)
    curves = sampled_forces(
        samples, solved.solid, solved.placement, steps, travel, solved.hold, solved.hollow
    )
    masses = samples["density"] * samples["volume"]
    objects = Candidates(
        samples,
        curves,
        holding=solved.holding * masses / masses[0],
        passages=passage * curves.widths / width,
        denting=None if solved.bounded else denting_travels(samples, steps, width),
        bounded=solved.bounded,
    )
    return plan_command(gripper, objects, probability)
