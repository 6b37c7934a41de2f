"""From a solved squeeze to the command for a named gripper, or for an ideal one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from monophysics.grasping.command import (
    DENTS,
    MAX_SQUASH,
    Candidates,
    best_command,
    describe_command,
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
from monophysics.records.squeeze import Command, GripperPlan, Verdict
from monophysics.records.units import millimetres
from monophysics.settings.grippers import Gripper

SQUASHES = MAX_SQUASH * np.linspace(0, 1, 31) ** 1.5
MAX_EXTRAPOLATION = 1.15  # of the solved travel; a command beyond it gets a longer squeeze
MARGINAL = 0.05  # the chance of a dent from which an ideal gripper's command is a risk
IDEAL = Gripper("ideal", 1e3, 0.0, np.inf, (np.inf, np.inf), np.nan, 1e3, 0.0)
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
        passage: The gap that the open fingers need, m.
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
    passage: float

    @cached_property
    def candidates(self) -> Candidates:
        """Each sample between the plates."""
        samples, steps, width = self.samples, self.steps, self.placement.width
        travel = SQUASHES * (steps.travel[-1] / MAX_SQUASH if steps.slips else width)
        curves = sampled_forces(
            samples, self.solid, self.placement, steps, travel, self.hold, self.hollow
        )
        masses = samples["density"] * samples["volume"]
        return Candidates(
            samples,
            curves,
            holding=self.holding * masses / masses[0],
            passages=self.passage * curves.widths / width,
            denting=None if self.bounded else denting_travels(samples, steps, width),
            bounded=self.bounded,
        )


def plan_ideally(solved: Solved, probability: float, held: bool) -> tuple[Command, Verdict, str]:
    """For plates that can press with any force: the command, its verdict and both in words.

    `held` says whether the object is held within the travel that was solved.
    """
    command = best_command(IDEAL, solved.candidates, probability, by_force=True)
    if not held:
        message = (
            f"It {'may need' if solved.bounded else 'needs'} more than "
            f"{millimetres(solved.steps.travel[-1])} of travel before it is held. Allow more, or "
            "use larger or grippier pads."
        )
        return command, "beyond_travel", message
    dent, message = command.dent_probability or 0.0, describe_command(command, driver=False)
    if dent > 0.5:
        return command, "damages", f"{message} {DENTS}"
    return command, "marginal" if dent > MARGINAL else "holds", message


def plan_for(gripper: Gripper, solved: Solved, probability: float) -> GripperPlan:
    """For a squeeze between that gripper's pads."""
    holding = solved.candidates.quantile(solved.candidates.holding, 0.5)
    if refused := out_of_range(gripper, solved.passage, holding):
        return refused
    plan, width = plan_command(gripper, solved.candidates, probability), solved.placement.width
    needed = plan.command.squash * width if plan.command else np.inf
    if needed > MAX_EXTRAPOLATION * solved.steps.travel[-1] and not solved.steps.slips:
        travel = min(2 * needed, MAX_SQUASH * width)
        steps = compress(solved.placement, solved.material, travel, gripper.friction, may_slip=True)
        solved = replace(solved, steps=steps)
        plan = plan_command(gripper, solved.candidates, probability)
    return refusal(gripper, "slips", SLIPS) if solved.steps.slips and not plan.command else plan
