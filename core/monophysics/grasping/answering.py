"""From a solved squeeze and what is known of one item to its forces and its command."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.grasping.approach import with_approach
from monophysics.grasping.damage import onset_travels, reached
from monophysics.grasping.forces import SampledForces
from monophysics.grasping.gripping import Solved, plan_for, plan_ideally
from monophysics.grasping.measurements import Item, measured
from monophysics.grasping.placement import UPRIGHT
from monophysics.records.estimate import Twin
from monophysics.records.pose import table_normal
from monophysics.records.samples import NINETY, SPREAD, Samples
from monophysics.records.squeeze import GripperPlan, Squeeze
from monophysics.settings.grippers import Gripper

WIDE = 1.5  # decades across a force's interval that no planner can act on
TURNED = math.radians(15)
OFF_CENTRE = 0.15  # of the object's length, from the line of the grasp to the centre of mass


@dataclass(frozen=True)
class Request:
    """The arguments of `squeeze` that are about the plates, checked, and with their defaults."""

    travel: float | None
    axis: np.ndarray
    point: np.ndarray
    pad: tuple[float, float] | None
    hold: float
    friction: float
    acceleration: float
    at_rest: bool
    probability: float
    warnings: tuple[str, ...]
    passage: float | None = None  # of a gripper's site, where the object may slip


@dataclass(frozen=True)
class Prepared:
    """All of a squeeze that is the same for every item.

    Attributes:
        twin: At its bounds, if it is too stiff.
        request: At the gripper's site.
        solved: For the request's travel.
        travel: (K,) at which the forces are given, m.
        gripper: With the request's pads, or its refusal if they find no hold; None without one.
        gripped: For as long a travel as that gripper's command takes.
        from_above: Whether it is planned so.
    """

    twin: Twin
    request: Request
    solved: Solved
    travel: np.ndarray
    gripper: Gripper | GripperPlan | None = None
    gripped: Solved | None = None
    from_above: bool = False

    @cached_property
    def curves(self) -> SampledForces:
        """At `travel`."""
        return self.solved.curves(self.travel)


def answer(prepared: Prepared, item: Item, weighed: Samples | None = None) -> Squeeze:
    """For one item. `weighed` are the twin's samples, if their weights have changed since.

    Raises:
        InputError: See `measured`.
    """
    twin, request, travel = prepared.twin, prepared.request, prepared.travel
    solved, gripped = prepared.solved, prepared.gripped or prepared.solved
    placement, bounded, samples = solved.placement, solved.bounded, solved.samples
    unknown = twin.density_assumed and item.mass is None
    reweighed = item.mass / solved.masses if item.mass else np.ones(len(samples))
    # Where the density was unknown, a sample's stresses go with its mass.
    stiffer = reweighed[:, None] if twin.density_assumed else 1.0

    objects = gripped.candidates
    objects = replace(
        objects,
        samples=replace(samples, weights=weighed.weights) if weighed else samples,
        curves=replace(objects.curves, forces=objects.curves.forces * stiffer),
        holding=objects.holding * reweighed,
    )
    objects, readings = measured(objects, item)
    samples = objects.samples
    curves = replace(prepared.curves, forces=prepared.curves.forces * stiffer)
    low, force, high = samples.quantiles(curves.forces, SPREAD)
    narrow, width, wide = samples.quantiles(objects.curves.widths, SPREAD).tolist()
    if not readings:
        width = item.width or placement.width - item.narrower

    damage_force, damage_interval = None, None
    onsets = onset_travels(samples, solved.steps, placement.width)
    if onsets is not None and not bounded:
        least, middle, most = samples.quantiles(curves.at(onsets), SPREAD).tolist()
        damage_force = float(np.interp(onsets[0], travel, force))  # it lies on the curve
        damage_interval = (damage_force * least / middle, damage_force * most / middle)

    heavier = samples["density"] / samples["density"][0] if unknown else np.ones(len(samples))
    holding = float(objects.holding[0])
    carried = samples.quantiles(curves.forces / heavier[:, None], [NINETY[0] if bounded else 0.5])
    held_at = reached(travel, carried[0], holding)
    unheld_at = float(travel[-1]) if held_at is None else None
    command, verdict, message = plan_ideally(objects, request.probability, item.limits, unheld_at)
    open_ended = not (bounded or unknown) and (
        ("youngs_modulus" in twin.unconstrained and not readings) or high[-1] > 10**WIDE * low[-1]
    )
    material, solid, up = twin.material, solved.solid, table_normal(twin)
    surface = (
        np.array([placement.vertices, solved.steps.surface]) @ placement.axes.T + placement.centre
    )
    aside = np.linalg.norm(np.cross(solid.centre - request.point, request.axis))
    turn = Rotation.align_vectors(*(surface - surface.mean(axis=1, keepdims=True)))[0]
    found = Squeeze(
        axis=request.axis,
        pad_axis=placement.axes[:, 0],
        centre=placement.centre,
        pad=request.pad,
        width=width,
        hold=float(request.hold),
        friction=float(request.friction),
        acceleration=float(request.acceleration),
        at_rest=bool(request.at_rest),
        travel=travel,
        force=low if bounded else force,
        force_low=low,
        force_high=None if bounded else high,
        holding_force=float(holding * samples.quantiles(heavier, [0.5])[0]),
        holding_opening=None if held_at is None else width - held_at,
        damage="dents"
        if material.yield_stress
        else "buckles"
        if material.buckling_stress
        else None,
        damage_force=damage_force,
        damage_interval=damage_interval,
        max_effort=command.effort,
        opening=command.width,
        verdict=verdict,
        message=message,
        warnings=request.warnings
        + _warnings(
            unknown=unknown,
            bounded=bounded,
            open_ended=bool(open_ended),
            off_centre=bool(aside > OFF_CENTRE * solid.length),
            upright=bool(request.at_rest and abs(request.axis @ up) > UPRIGHT),
            turned=bool(turn.apply(request.axis) @ request.axis < math.cos(TURNED)),
        ),
        surface=surface,
        width_interval=(min(narrow, width), max(wide, width)),
        readings=readings,
    )
    if not isinstance(gripper := prepared.gripper, Gripper):
        return replace(found, gripper=gripper)
    passage = solved.passage + width - placement.width
    plan = plan_for(
        gripper, objects, request.probability, item.limits, passage, gripped.steps.slips
    )
    plan = with_approach(plan, gripper, found, solid, up) if prepared.from_above else plan
    return replace(found, gripper=plan)


def _warnings(
    *,
    unknown: bool,
    bounded: bool,
    open_ended: bool,
    off_centre: bool,
    upright: bool,
    turned: bool,
) -> tuple[str, ...]:
    notes = {
        "The object is too stiff to measure, so the force is a lower bound. The drop does not show "
        "what would break it.": bounded,
        "The video does not constrain the stiffness, so do not rely on this force. Drop it again, "
        "and combine the drops.": open_ended,
        "The mass is unknown, and so is the force. The gap that holds the object does not depend "
        "on it.": unknown,
        "The grasp is beside the centre of mass, so the object may swing. The holding force does "
        "not count that torque.": off_centre,
        "This axis is upright, so one plate is under the object. To grasp it from above, ask for "
        "a level squeeze.": upright,
        "The object turns between the plates before it resists, so the curve is rough. Choose an "
        "axis across two faces that oppose each other.": turned,
    }
    return tuple(note for note, applies in notes.items() if applies)
