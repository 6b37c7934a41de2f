"""From a solved squeeze to the command for a named gripper, or for an ideal one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from monophysics.grasping.command import (
    DENTS,
    MAX_SQUASH,
    Candidates,
    Limits,
    best_command,
    describe_command,
    out_of_range,
    plan_command,
    refusal,
)
from monophysics.grasping.compression import Compression, compress
from monophysics.grasping.damage import denting_travels
from monophysics.grasping.forces import SampledForces, sampled_forces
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

    @property
    def masses(self) -> np.ndarray:
        """(N,) each sample's, kg."""
        masses = self.samples["density"] * self.samples["volume"]
        return masses / masses[0] * self.solid.volume * self.material.density

    def curves(self, travel: np.ndarray) -> SampledForces:
        """Each sample's force after `travel` (K,), m."""
        given = self.samples, self.solid, self.placement, self.steps
        return sampled_forces(*given, travel, self.hold, self.hollow)

    @cached_property
    def candidates(self) -> Candidates:
        """Each sample between the plates."""
        samples, steps, width, masses = self.samples, self.steps, self.placement.width, self.masses
        curves = self.curves(SQUASHES * (steps.travel[-1] / MAX_SQUASH if steps.slips else width))
        return Candidates(
            samples,
            curves,
            holding=self.holding * masses / masses[0],
            passages=self.passage * curves.widths / width,
            denting=None if self.bounded else denting_travels(samples, steps, width),
            bounded=self.bounded,
        )


def plan_ideally(
    objects: Candidates, probability: float, limits: Limits, unheld_at: float | None
) -> tuple[Command, Verdict, str]:
    """For plates that can press with any force: the command, its verdict and both in words.

    `unheld_at` is the travel that was solved, m, if the object is not held within it.
    """
    command = best_command(IDEAL, objects, probability, "force")
    if unheld_at is not None:
        message = (
            f"It {'may need' if objects.bounded else 'needs'} more than {millimetres(unheld_at)} "
            "of travel before it is held. Allow more, or use larger or grippier pads."
        )
        return command, "beyond_travel", message
    if excess := limits.excess(command):
        return command, "damages", f"No grasp: {excess}."
    dent, message = command.dent_probability or 0.0, describe_command(command, driver=False)
    if dent > 0.5:
        return command, "damages", f"{message} {DENTS}"
    return command, "marginal" if dent > MARGINAL else "holds", message


def plan_for(
    gripper: Gripper,
    objects: Candidates,
    probability: float,
    limits: Limits,
    passage: float,
    slips: bool,
) -> GripperPlan:
    """For samples between that gripper's pads, whose twin needs this `passage`, m, and `slips` out
    at the end of their travel."""
    if refused := out_of_range(gripper, passage, objects.quantile(objects.holding, 0.5)):
        return refused
    if slips and objects.are_crushed:
        return refusal(gripper, "slips", SLIPS)
    return plan_command(gripper, objects, probability, limits)


def far_enough(gripper: Gripper, solved: Solved, probability: float) -> Solved:
    """A squeeze between that gripper's pads, solved anew if its command lies beyond the travel."""
    objects, width = solved.candidates, solved.placement.width
    if solved.steps.slips or out_of_range(gripper, solved.passage, solved.holding):
        return solved
    command = plan_command(gripper, objects, probability).command
    needed = command.squash * width if command else np.inf
    if needed < MAX_EXTRAPOLATION * solved.steps.travel[-1]:
        return solved
    travel = min(2 * needed, MAX_SQUASH * width)
    steps = compress(solved.placement, solved.material, travel, gripper.friction, may_slip=True)
    return replace(solved, steps=steps)
