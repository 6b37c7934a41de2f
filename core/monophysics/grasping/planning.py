"""From an estimate to a squeeze: the force curve, its interval, and what to tell a gripper."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.grasping.approach import free_site, site_from_above, with_approach
from monophysics.grasping.arguments import check_range, closing_direction, finite_numbers, pad_sides
from monophysics.grasping.command import refusal
from monophysics.grasping.compression import SlipError, compress
from monophysics.grasping.damage import onset_travels, reached
from monophysics.grasping.forces import sampled_forces
from monophysics.grasping.gripping import SLIPS, Solved, plan_for, plan_ideally
from monophysics.grasping.placement import UPRIGHT, place
from monophysics.records.estimate import Estimate, Interval, Twin
from monophysics.records.material import GRAVITY, SLOW_TIME, Material
from monophysics.records.pose import resting_solid, table_normal
from monophysics.records.samples import NINETY
from monophysics.records.solid import Solid
from monophysics.records.squeeze import Squeeze
from monophysics.samples.density import at_one_density, drawn_densities, with_densities
from monophysics.samples.from_intervals import samples_of
from monophysics.settings.grasp import GraspSettings
from monophysics.settings.grippers import load_gripper

# In widths.
TRAVEL = 0.3
MIN_TRAVEL, MAX_TRAVEL = 0.005, 0.8

FRICTION = 0.5  # of plates that are no gripper's
POINTS = 31  # of the curve
USUAL_IMPACT = 0.005  # s; 1 over an impact's angular frequency
WIDE = 1.5  # decades across a force's interval that no planner can act on
TURNED = math.radians(15)
OFF_CENTRE = 0.15  # of the object's length, from the line of the grasp to the centre of mass
TOO_FLAT = "fingers that clear the table would miss it. Lift it from below, or by suction"


@dataclass(frozen=True)
class _Request:
    """The arguments of `squeeze`, checked, and with their defaults."""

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


def squeeze(
    estimate: Estimate,
    *,
    travel: float | None = None,
    axis: ArrayLike | None = None,
    hold: float = SLOW_TIME,
    pad: ArrayLike | None = None,
    point: ArrayLike | None = None,
    friction: float | None = None,
    acceleration: float = 0.0,
    at_rest: bool = False,
    level: bool = False,
    gripper: str | Path | None = None,
    probability: float = GraspSettings.probability,
) -> Squeeze:
    """As `monophysics.squeeze`, which describes the arguments."""
    twin = estimate.twin
    if twin is None or estimate.status == "poor_fit":
        raise InputError(
            f"That fit is `{estimate.status}`, so it gives no force. {estimate.message}"
        )
    fingers = load_gripper(gripper) if gripper else None
    if friction is None:
        friction = fingers.friction if fingers else FRICTION
    check_range("probability", probability, least=0.5, most=0.99, unit="for the command to hold")
    check_range("hold", hold, least=1e-3, most=3600, unit="s")
    check_range("friction", friction, least=0.01, most=5, unit="as a Coulomb coefficient")
    check_range("acceleration", acceleration, least=0, most=1000, unit="m/s^2")
    solid, up = resting_solid(twin) if at_rest else twin.solid, table_normal(twin)
    sides = pad_sides(fingers.pad if fingers and pad is None else pad, _length(solid))
    if point is not None and sides is None:
        raise InputError("A point needs a pad's size: plates with no edge touch the same anywhere.")
    aim = None if point is None else finite_numbers("point", point, 3)
    direction = closing_direction(axis, solid.vertices, up if level else None)
    centre, bounded = solid.centre if aim is None else aim, estimate.status == "too_stiff"
    twin = _at_its_bounds(at_one_density(twin)) if bounded else twin
    request = _Request(
        travel,
        direction,
        centre,
        sides,
        hold,
        friction,
        acceleration,
        at_rest,
        probability,
        estimate.warnings,
    )
    if fingers is None or sides is None:
        return _solve(twin, solid, bounded, request)[0]

    fingers = replace(fingers, pad=sides, friction=friction)
    if from_above := at_rest and level and aim is None:
        table = up @ twin.rig.table_point if twin.rig else twin.ground_height
        site = site_from_above(solid, fingers, up, float(table))
    else:
        site = free_site(solid, fingers, up, direction, aim)
    plan = (
        refusal(fingers, "too_flat", TOO_FLAT) if from_above else refusal(fingers, "slips", SLIPS)
    )
    if site is not None:
        try:
            at_site = replace(request, axis=site.axis, point=site.point, passage=site.passage)
            found, solved = _solve(twin, solid, bounded, at_site)
            plan = plan_for(fingers, solved, probability)
        except SlipError:
            plan = refusal(fingers, "slips", SLIPS)
        else:
            plan = with_approach(plan, fingers, found, solid, up) if from_above else plan
            return replace(found, gripper=plan)
    elif aim is not None:
        place(solid.vertices, solid.faces, direction, aim, sides, up)  # it says that they miss
    # The pads find no hold, so the curve is that of wide plates.
    return replace(_solve(twin, solid, bounded, replace(request, pad=None))[0], gripper=plan)


def _solve(twin: Twin, solid: Solid, bounded: bool, request: _Request) -> tuple[Squeeze, Solved]:
    """The squeeze of a twin's `solid`. A `bounded` twin is the softest that the object may be."""
    direction, hold, friction, up = request.axis, request.hold, request.friction, table_normal(twin)
    placement = place(solid.vertices, solid.faces, direction, request.point, request.pad, up)
    width = placement.width
    travel = TRAVEL * width if request.travel is None else request.travel
    check_range(
        "travel",
        travel,
        least=MIN_TRAVEL * width,
        most=MAX_TRAVEL * width,
        unit=f"m, for a width of {width:.3g} m",
    )

    samples, held = samples_of(twin), held_material(twin.material, hold)
    if twin.density_assumed and "density" not in twin.intervals:
        samples = with_densities(samples, drawn_densities(samples))
    steps = compress(placement, held, travel, friction, may_slip=request.passage is not None)
    travels = np.linspace(0, steps.travel[-1] if steps.slips else travel, POINTS)
    sampled = sampled_forces(samples, solid, placement, steps, travels, hold, twin.hollow)
    low, force, high = samples.quantiles(sampled.forces, (NINETY[0], 0.5, NINETY[1]))

    damage_force, damage_interval = None, None
    onsets = onset_travels(samples, steps, width)
    if onsets is not None and not bounded:
        harmful = sampled.at(onsets)
        least, middle, most = samples.quantiles(harmful, (NINETY[0], 0.5, NINETY[1])).tolist()
        damage_force = float(np.interp(onsets[0], travels, force))  # it lies on the curve
        damage_interval = (damage_force * least / middle, damage_force * most / middle)

    holding = (
        solid.volume * twin.material.density * (GRAVITY + request.acceleration) / (2 * friction)
    )
    force = low if bounded else force
    # An unknown density scales a sample's weight as it does its force.
    heavier = np.where(twin.density_assumed, samples["density"] / samples["density"][0], 1.0)
    carried = samples.quantiles(sampled.forces / heavier[:, None], [NINETY[0] if bounded else 0.5])
    held_at = reached(travels, carried[0], holding)
    passage = request.passage or width
    solved = Solved(
        solid, held, samples, placement, steps, hold, float(holding), bounded, twin.hollow, passage
    )
    command, verdict, message = plan_ideally(solved, request.probability, held_at is not None)
    narrow, wide = samples.quantiles(sampled.widths).tolist()
    open_ended = not (bounded or twin.density_assumed) and (
        "youngs_modulus" in twin.unconstrained or high[-1] > 10**WIDE * low[-1]
    )
    material = twin.material
    surface = np.array([placement.vertices, steps.surface]) @ placement.axes.T + placement.centre
    aside = np.linalg.norm(np.cross(solid.centre - request.point, direction))
    turn = Rotation.align_vectors(*(surface - surface.mean(axis=1, keepdims=True)))[0]
    turned = bool(turn.apply(direction) @ direction < math.cos(TURNED))
    upright = bool(request.at_rest and abs(direction @ up) > UPRIGHT)
    found = Squeeze(
        axis=direction,
        pad_axis=placement.axes[:, 0],
        centre=placement.centre,
        pad=request.pad,
        width=width,
        hold=float(hold),
        friction=float(friction),
        acceleration=float(request.acceleration),
        at_rest=bool(request.at_rest),
        travel=travels,
        force=force,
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
            twin,
            bounded=bounded,
            open_ended=bool(open_ended),
            off_centre=bool(aside > OFF_CENTRE * _length(solid)),
            upright=upright,
            turned=turned,
        ),
        surface=surface,
        width_interval=(min(narrow, width), max(wide, width)),
    )
    return found, solved


def _length(solid: Solid) -> float:
    return 2 * float(np.linalg.norm(solid.vertices - solid.centre, axis=1).max())


def held_material(material: Material, hold: float) -> Material:
    """The material that does not relax, and is as stiff as this one after `hold` seconds."""
    modulus = material.modulus_after(hold)
    buckling = (
        material.buckling_stress and material.buckling_stress * modulus / material.youngs_modulus
    )
    return replace(material, youngs_modulus=modulus, buckling_stress=buckling, relaxation_time=None)


def _at_its_bounds(twin: Twin) -> Twin:
    """A too stiff twin of the softest material that its intervals allow, at any hold."""
    names = ("youngs_modulus", "yield_stress", "buckling_stress", "slow_modulus")
    ends: dict[str, Any] = {name: twin.intervals.get(name, (None, None))[0] for name in names}
    slow = ends.pop("slow_modulus")
    material = replace(twin.material, **{name: end for name, end in ends.items() if end})
    slowing = math.log(material.youngs_modulus / (slow or material.youngs_modulus))
    loss = math.tan(math.pi / 2 * slowing / math.log(SLOW_TIME / USUAL_IMPACT))
    material = replace(material, loss_factor=loss, relaxation_time=USUAL_IMPACT)
    known: dict[str, Interval] = dict.fromkeys((*names, "loss_factor"), (None, None))
    return replace(twin, material=material, intervals=known, stiffness_spread=None, samples=None)


def _warnings(
    twin: Twin,
    *,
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
        "on it.": twin.density_assumed,
        "The grasp is beside the centre of mass, so the object may swing. The holding force does "
        "not count that torque.": off_centre,
        "This axis is upright, so one plate is under the object. To grasp it from above, ask for "
        "a level squeeze.": upright,
        "The object turns between the plates before it resists, so the curve is rough. Choose an "
        "axis across two faces that oppose each other.": turned,
    }
    return tuple(note for note, applies in notes.items() if applies)
