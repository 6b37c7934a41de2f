"""What to tell a gripper: the least squeeze that holds with a given probability.

Each sample has its own width, stiffness, weight and friction, and so its own gap at which it is
held. The command is a quantile of those. It is by force where the gripper's least force comes
before that gap, and else by position.
"""

from dataclasses import dataclass

import numpy as np

from monophysics.grasping.forces import SampledForces
from monophysics.records.samples import NINETY, Samples, paired
from monophysics.records.squeeze import Command, GripperPlan, GripperVerdict
from monophysics.records.units import interval_text, millimetres, quantity
from monophysics.settings.grippers import Gripper

FRICTION_STD = 0.2  # of ln friction, between a pad and whatever it may meet
MAX_SQUASH = 0.6  # of the width; what needs more is crushed
STOP_PROBABILITY = (
    0.99  # in force mode, the gap is only a stop: this many samples are held before it
)
SHORTFALL = 0.03  # a probability that is so far below the wanted one is called uncertain


@dataclass(frozen=True)
class Candidates:
    """N samples between a gripper's pads.

    Attributes:
        samples: With their weights.
        curves: Up to a travel of `MAX_SQUASH`.
        holding: (N,) the force that carries each at the pads' nominal friction, N.
        passages: (N,) the gap that the open fingers need, m.
        denting: (N,) the travel from which each keeps a dent, m; None if that is unknown.
        bounded: Whether the curves are only lower bounds.
    """

    samples: Samples
    curves: SampledForces
    holding: np.ndarray
    passages: np.ndarray
    denting: np.ndarray | None
    bounded: bool

    def chance(self, event: np.ndarray) -> float:
        """The probability of an event (N,), bool."""
        return float(min(self.samples.weights @ event, 1.0))

    def quantile(self, values: np.ndarray, share: float) -> float:
        """Of `values` (N,), where they are not NaN."""
        return float(self.samples.quantiles(values, [share])[0])


def out_of_range(gripper: Gripper, passage: float, holding: float) -> GripperPlan | None:
    """The refusal of an object that needs this gap, m, or this force, N; None if there is none."""
    if passage > gripper.stroke:
        needs, opens = millimetres(passage), millimetres(gripper.stroke)
        cause = f"it takes a gap of {needs}, and the fingers open to {opens}. Use a wider gripper"
        return refusal(gripper, "too_wide", cause)
    if holding > gripper.max_force:
        needs, most = quantity(holding, "N"), quantity(gripper.max_force, "N")
        cause = f"it takes {needs} on each finger, and they give {most}. Use grippier pads"
        return refusal(gripper, "too_heavy", cause)
    return None


def refusal(gripper: Gripper, verdict: GripperVerdict, cause: str) -> GripperPlan:
    """A plan with no command."""
    title = "No hold" if verdict == "slips" else verdict.replace("_", " ").capitalize()
    message = f"{title} for {gripper.name}: {cause}."
    return GripperPlan(gripper.name, verdict, message)


def plan_command(gripper: Gripper, objects: Candidates, probability: float) -> GripperPlan:
    """The command that holds with this `probability`, or as nearly as the gripper can."""
    curves, rng = objects.curves, np.random.default_rng(2)
    slipping = np.exp(FRICTION_STD * paired(rng.normal(size=len(objects.samples) // 2)))
    needed = objects.holding * slipping
    # The force limit gets a fifth of the chance to fail, and the gap the rest.
    enough = objects.quantile(needed, 1 - (1 - probability) / 5)
    effort = float(np.clip(enough, gripper.min_force, gripper.max_force))
    holdable = (needed <= effort) & (needed <= curves.forces.max(axis=1))
    holdable &= objects.passages <= gripper.stroke
    if objects.chance(needed <= curves.forces.max(axis=1)) < 0.5:
        cause = (
            f"these pads would crush it to under {1 - MAX_SQUASH:.0%} of its width before it is "
            "held. Use larger or grippier pads, or lift it from below"
        )
        return refusal(gripper, "too_delicate", cause)
    gaps = np.where(holdable, curves.widths - curves.travels_to(needed), np.nan)
    possible = objects.chance(holdable)

    def gap_for(wanted: float) -> float:
        share = 1 - min(wanted / possible, STOP_PROBABILITY)
        return float(np.clip(objects.quantile(gaps, share), 0, gripper.stroke))

    width, stops = gap_for(probability), curves.travels_to(effort)
    stopped = (curves.forces.max(axis=1) >= effort) & (curves.widths - stops > width)
    by_force = objects.bounded or objects.chance(stopped) > 0.5
    width = gap_for(STOP_PROBABILITY) if by_force else width
    travels = np.minimum(curves.widths - width, stops).clip(0)
    forces = np.full(len(travels), effort) if objects.bounded else curves.at(travels)
    low, force, high = objects.samples.quantiles(forces, (NINETY[0], 0.5, NINETY[1])).tolist()
    command = Command(
        mode="force" if by_force else "position",
        width=width,
        position=gripper.position(width),
        effort=effort,
        hold_probability=objects.chance(gaps >= width),
        force=force,
        force_interval=(low, high),
        squash=objects.quantile(travels / curves.widths, 0.5),
        dent_probability=None
        if objects.denting is None
        else objects.chance(travels > objects.denting),
    )
    verdict, remark = _verdict(gripper, objects, command, probability)
    return GripperPlan(
        gripper.name, verdict, f"{describe_command(command)} {remark}".strip(), command
    )


def _verdict(
    gripper: Gripper, objects: Candidates, command: Command, probability: float
) -> tuple[GripperVerdict, str]:
    if command.hold_probability < probability - SHORTFALL:
        causes = {
            "wide": objects.passages > gripper.stroke,
            "heavy": objects.holding * np.exp(FRICTION_STD) > gripper.max_force,
            "soft": objects.holding > objects.curves.forces.max(axis=1),
        }
        likeliest = max(causes, key=lambda name: objects.chance(causes[name]))
        return "uncertain", f"It may be too {likeliest} for this gripper."
    if (command.dent_probability or 0) > 0.5:
        return "dents", "It is too delicate to be held unmarked."
    return "holds", ""


def describe_command(command: Command) -> str:
    """What to tell a gripper and what to expect, in two sentences."""
    gap = f"{millimetres(command.width)} (driver's position {command.position:.4g})"
    effort = quantity(command.effort, "N")
    if command.mode == "force":
        order, outcome = f"Close towards {gap} until {effort}.", ""
    else:
        order = f"Move to {gap} and stay there."
        outcome = (
            f" {quantity(command.force, 'N')} ({interval_text(command.force_interval, 'N')}) and"
        )
    bound = "at most " * (command.dent_probability is None)
    dent = command.dent_probability or 0.0
    return (
        f"{order} It holds with a probability of {min(command.hold_probability, 0.99):.0%}; expect"
        f"{outcome} a squash of {bound}{command.squash:.0%}."
        + f" The chance of a lasting dent is {dent:.0%}."
        * (dent >= 0.005)
    )
