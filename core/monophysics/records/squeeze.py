"""What a squeeze tells a planner."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from monophysics.records.units import interval_text, millimetres, quantity

Verdict = Literal["holds", "marginal", "damages", "beyond_travel"]
GripperVerdict = Literal[
    "holds", "dents", "uncertain", "too_wide", "too_heavy", "too_delicate", "too_flat", "slips"
]


@dataclass(frozen=True)
class Command:
    """What to tell a gripper, and what to expect of it.

    Attributes:
        mode: `position`: move to `width` and stay. `force`: close towards it until `effort`.
        width: The gap, m.
        position: The same in the driver's unit.
        effort: On one finger, N. In position mode it is the limit to set, and is seldom reached.
        hold_probability: That the fingers fit around the object and then carry it.
        force: The median on one finger, N.
        force_interval: Its 90% interval, N.
        squash: The median travel from first touch, over the width. Of a `too_stiff` object, the
            most that is likely.
        squash_interval: Its 90% interval.
        dent_probability: That a dent stays; None for a `too_stiff` object, which showed none.
    """

    mode: Literal["position", "force"]
    width: float
    position: float
    effort: float
    hold_probability: float
    force: float
    force_interval: tuple[float, float]
    squash: float
    dent_probability: float | None
    squash_interval: tuple[float, float] = (0.0, 1.0)


@dataclass(frozen=True)
class Reading:
    """A touch, beside what was predicted without it.

    Attributes:
        gap: m.
        force: On one plate, N.
        predicted_gap: For that force: the 5% quantile, the median and the 95% quantile, m.
        predicted_force: Likewise at that gap, N.
        rank: The share of the samples that are softer or narrower than the reading says.
        costs: (N,) each sample's negative log likelihood.
    """

    gap: float
    force: float
    predicted_gap: tuple[float, ...]
    predicted_force: tuple[float, ...]
    rank: float
    costs: np.ndarray = field(repr=False)

    def __str__(self) -> str:
        (weak, force, strong), (narrow, gap, wide) = self.predicted_force, self.predicted_gap
        return (
            f"It took {quantity(self.force, 'N')} at {millimetres(self.gap)}, where "
            f"{quantity(force, 'N')} ({interval_text((weak, strong), 'N')}) was predicted. That "
            f"force was predicted at {millimetres(gap)} ({millimetres(narrow)} to "
            f"{millimetres(wide)})."
        )


@dataclass(frozen=True)
class GripperPlan:
    """Whether one gripper can take the object, and how.

    Attributes:
        name: The gripper's.
        verdict: With a command: `holds`; `dents`: it holds, and probably leaves a dent;
            `uncertain`: it is less sure to hold than was asked for. Without one: `too_wide`,
            `too_heavy`, `too_delicate`, `slips`, or `too_flat` for fingers that clear the table.
        message: The command or the refusal in words.
        command: None if the gripper cannot take the object.
        approach: (3,) the unit direction in which the open fingers come down; None unless they
            were planned from above.
        approach_distance: From where their tips are clear above the object, m; else 0.
        pose: (4, 4) between the centres of the fully open pads, m: z is `approach`, and they close
            along y. None without `approach`. A linkage moves them on from there as it closes.
        tool_frame: The link that the gripper's profile names; empty if it names none.
        tool_pose: (4, 4) that link's, for `pose`; None without either.
    """

    name: str
    verdict: GripperVerdict
    message: str
    command: Command | None = None
    approach: np.ndarray | None = None
    approach_distance: float = 0.0
    pose: np.ndarray | None = None
    tool_frame: str = ""
    tool_pose: np.ndarray | None = None


@dataclass(frozen=True)
class Squeeze:
    """The object between two parallel plates. Places and directions are in the ground frame.

    Attributes:
        axis: (3,) unit direction of closing.
        pad_axis: (3,) unit direction of a pad's first side, across `axis`.
        centre: (3,) midway between the plates, m.
        pad: A pad's two sides, m; None for plates wider than the object.
        width: The gap at first touch, m.
        hold: How long the squeeze has lasted, s.
        friction: Coulomb coefficient of the plates.
        acceleration: Of the gripper, on top of gravity, m/s^2.
        at_rest: Whether the object is as it lies after the drop, or undeformed at the stamp.
        travel: (K,) by how much the gap has closed since first touch, from 0, m.
        force: (K,) on one plate, N: the median. Of a `too_stiff` object it is `force_low`.
        force_low: (K,) the lower end of its 90% interval, N.
        force_high: (K,) the upper end, N; None when the object is `too_stiff`.
        holding_force: The least force whose friction carries the object, N. Its median, if the
            mass is unknown.
        holding_opening: The gap at that force, m; None if the travel ends before it.
        damage: What too much force does; None if the drop showed neither. A foam that `buckles`
            springs back, which is no harm.
        damage_force: From which it does so, N; None if it does not within the travel.
        damage_interval: That force's 90% interval, N.
        max_effort: The force limit for an ideal gripper, which can press with any force, N.
        opening: The gap to command with it, m. It is only a stop: nearly every sample is held
            before it, however soft and narrow.
        verdict: On that command. `holds`; `marginal`: it may dent the object; `damages`: it
            probably does, or may pass a limit; `beyond_travel`: the object is not yet held at the
            end of the travel.
        message: That command in words, or why there is none.
        warnings: Those of the estimate, and what to bear in mind about these numbers.
        surface: (2, S, 3) the twin's vertices at first touch and at the end of the travel, m.
        width_interval: The 90% interval of `width`, m.
        gripper: The plan for the gripper that was named, if any.
        readings: One for each touch that was given.
    """

    axis: np.ndarray
    pad_axis: np.ndarray
    centre: np.ndarray
    pad: tuple[float, float] | None
    width: float
    hold: float
    friction: float
    acceleration: float
    at_rest: bool
    travel: np.ndarray
    force: np.ndarray
    force_low: np.ndarray
    force_high: np.ndarray | None
    holding_force: float
    holding_opening: float | None
    damage: Literal["dents", "buckles"] | None
    damage_force: float | None
    damage_interval: tuple[float, float] | None
    max_effort: float
    opening: float
    verdict: Verdict
    message: str
    warnings: tuple[str, ...]
    surface: np.ndarray
    width_interval: tuple[float, float] | None = None
    gripper: GripperPlan | None = None
    readings: tuple[Reading, ...] = ()

    def moved(self, transform: np.ndarray) -> "Squeeze":
        """The same after a rigid `transform` (4, 4), m."""
        turn, shift, plan = transform[:3, :3], transform[:3, 3], self.gripper
        if plan and plan.pose is not None:
            pose, tool = transform @ plan.pose, plan.tool_pose
            tool = None if tool is None else transform @ tool
            plan = replace(plan, pose=pose, approach=pose[:3, 2], tool_pose=tool)
        return replace(
            self,
            axis=turn @ self.axis,
            pad_axis=turn @ self.pad_axis,
            centre=turn @ self.centre + shift,
            surface=self.surface @ turn.T + shift,
            gripper=plan,
        )

    @property
    def command(self) -> Command | None:
        """None without a gripper, or when that cannot take the object."""
        return self.gripper.command if self.gripper else None

    @property
    def axes(self) -> np.ndarray:
        """(3, 3) the plates' frame, as columns: x is `pad_axis` and z is `axis`."""
        return np.stack([self.pad_axis, np.cross(self.axis, self.pad_axis), self.axis], axis=1)
