"""What to tell a gripper: the least squeeze that holds with a given probability.

Each sample has its own width, stiffness, weight and friction, and so its own gap at which it is
held. The command is a quantile of those. It is by force where the gripper's least force comes
before that gap, and else by position.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monophysics.grasping.forces import SampledForces
from monophysics.records.samples import SPREAD, Samples, paired
from monophysics.records.squeeze import Command, GripperPlan, GripperVerdict
from monophysics.records.units import interval_text, millimetres, quantity
from monophysics.settings.grippers import Gripper

FRICTION_STD = 0.2  # of ln friction, between a pad and whatever it may meet
MAX_SQUASH = 0.6  # of the width; what needs more is crushed
STOP_PROBABILITY = 0.99  # in force mode the gap is only a stop: so many are held before it
SHORTFALL = 0.03  # a probability that is so far below the wanted one is called uncertain
DENTS = (
    "It is too delicate to be held unmarked: use larger or grippier pads, or lift it from below."
)


class Limits(NamedTuple):
    """What an item may bear: a `squash`, as a share of its width, and a `force`, N."""

    squash: float = np.inf
    force: float = np.inf

    def excess(self, command: Command) -> str:
        """What a command may need beyond them, by its 90% intervals, in words; else empty."""
        squash, force = command.squash_interval[1], command.force_interval[1]
        needs = {
            f"a squash of {squash:.1%} (the limit is {self.squash:.1%})": squash > self.squash,
            f"{quantity(force, 'N')} (the limit is {self.force:g} N)": force > self.force,
        }
        over = " and ".join(text for text, is_over in needs.items() if is_over)
        return over and (
            f"holding it may take {over}. Give its width or a touch, use grippier pads, or allow it"
        )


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

    @cached_property
    def needed(self) -> np.ndarray:
        """(N,) the force that carries each at its own friction, N."""
        scores = paired(np.random.default_rng(2).normal(size=len(self.samples) // 2))
        return self.holding * np.exp(FRICTION_STD * scores)

    @property
    def are_crushed(self) -> bool:
        """Whether most are not held within the curves' travel."""
        return self.chance(self.needed <= self.curves.forces.max(axis=1)) < 0.5

    def chance(self, event: np.ndarray) -> float:
        """The probability of an event (N,), bool."""
        return float(min(self.samples.weights @ event, 1.0))

    def mean(self, values: np.ndarray) -> float:
        """Of `values` (N,)."""
        return float(self.samples.weights @ values)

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


def plan_command(
    gripper: Gripper, objects: Candidates, probability: float, limits: Limits | None = None
) -> GripperPlan:
    """The `best_command` with its verdict, unless it crushes the object or passes `limits`."""
    if objects.are_crushed:
        cause = (
            f"these pads would crush it to under {1 - MAX_SQUASH:.0%} of its width before it is "
            "held. Use larger or grippier pads, or lift it from below"
        )
        return refusal(gripper, "too_delicate", cause)
    command = best_command(gripper, objects, probability)
    if limits and (limits.excess(command) or command.effort > max(limits.force, gripper.min_force)):
        kept, excess = _within(gripper, objects, probability, limits, command)
        if kept is None:
            return refusal(gripper, "too_delicate", excess)
        command = kept
    verdict, remark = _verdict(gripper, objects, command, probability)
    return GripperPlan(
        gripper.name, verdict, f"{describe_command(command)} {remark}".strip(), command
    )


def _within(
    gripper: Gripper, objects: Candidates, probability: float, limits: Limits, best: Command
) -> tuple[Command | None, str]:
    """One that holds about as surely as the `best` and keeps to the limits, or why none does."""
    most = float(np.clip(limits.force, gripper.min_force, gripper.max_force))
    gentle, excess = replace(gripper, max_force=most), limits.excess(best)
    for mode in ("force", "position")[: 1 if objects.bounded else 2]:
        # A move that cannot be limited presses with the gripper's own greatest force.
        limited = gripper.stops_at_width or mode == "force"
        command = best_command(gentle if limited else gripper, objects, probability, mode)
        if command.hold_probability < min(best.hold_probability, probability) - SHORTFALL:
            continue
        if not (excess := limits.excess(command)):
            return command, ""
    return None, excess or limits.excess(replace(best, force_interval=(0.0, best.effort)))


def best_command(
    gripper: Gripper, objects: Candidates, probability: float, mode: str | None = None
) -> Command:
    """The one that holds with this `probability`, or as nearly as the gripper can. Unless a `mode`
    is given, it is in the one that squeezes less."""
    curves, needed, most = objects.curves, objects.needed, objects.curves.forces.max(axis=1)
    # The force limit gets a fifth of the chance to fail, and the gap the rest.
    enough = objects.quantile(needed, 1 - (1 - probability) / 5)
    effort = float(np.clip(enough, gripper.min_force, gripper.max_force))
    holdable = (needed <= np.minimum(effort, most)) & (objects.passages <= gripper.stroke)
    gaps, possible = curves.widths - curves.travels_to(needed), objects.chance(holdable)

    def gap_for(wanted: float) -> float:
        share = 1 - wanted / max(possible, wanted / STOP_PROBABILITY)
        gap = objects.quantile(np.where(holdable, gaps, np.nan) if possible else gaps, share)
        return float(np.clip(gap, 0, gripper.stroke))

    def stalls(force: float) -> np.ndarray:
        return np.where(most >= force, curves.travels_to(force), curves.widths)

    width, stops = gap_for(probability), stalls(effort)
    saved = curves.widths - width - stops  # the travel that a force spares each sample
    # With no stop, the few that a force would crush count by how much.
    gentler = objects.chance(saved > 0) > 0.5 if gripper.stops_at_width else objects.mean(saved) > 0
    by_force = mode == "force" if mode else objects.bounded or gentler
    if by_force:
        width = gap_for(STOP_PROBABILITY)
    elif not gripper.stops_at_width:
        effort, stops = gripper.max_force, stalls(gripper.max_force)
    limit = 0.0 if by_force and not gripper.stops_at_width else width
    travels = np.minimum(curves.widths - limit, stops).clip(0)
    forces = np.full(len(travels), effort) if objects.bounded else curves.at(travels)
    low, force, high = objects.samples.quantiles(forces, SPREAD).tolist()
    least, squash, deepest = objects.samples.quantiles(travels / curves.widths, SPREAD).tolist()
    return Command(
        mode="force" if by_force else "position",
        width=width,
        position=gripper.position(width),
        effort=effort,
        hold_probability=objects.chance(holdable & (gaps >= limit)),
        force=force,
        force_interval=(low, high),
        squash=squash,
        squash_interval=(least, deepest),
        dent_probability=None
        if objects.denting is None
        else objects.chance(travels > objects.denting),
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
        return "dents", DENTS
    return "holds", ""


def describe_command(command: Command, driver: bool = True) -> str:
    """What to tell a gripper, also in its `driver`'s unit, and what to expect, in two sentences."""
    gap = millimetres(command.width) + f" (driver's position {command.position:.4g})" * driver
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
