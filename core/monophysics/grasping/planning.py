"""From an estimate to its twin, solved between two plates or a gripper's pads."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monophysics.errors import InputError
from monophysics.grasping.answering import Prepared, Request, answer
from monophysics.grasping.approach import free_site, site_from_above
from monophysics.grasping.arguments import check_range, closing_direction, finite_numbers, pad_sides
from monophysics.grasping.command import refusal
from monophysics.grasping.compression import SlipError, compress
from monophysics.grasping.gripping import SLIPS, Solved, far_enough
from monophysics.grasping.measurements import Item
from monophysics.grasping.placement import place
from monophysics.records.estimate import Estimate, Twin
from monophysics.records.material import GRAVITY, SLOW_TIME, Material
from monophysics.records.pose import resting_solid, table_normal
from monophysics.records.solid import Solid
from monophysics.records.squeeze import Squeeze
from monophysics.records.units import Interval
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
TOO_FLAT = "fingers that clear the table would miss it. Lift it from below, or by suction"


def squeeze(
    estimate: Estimate,
    *,
    touches: Sequence[tuple[float, float]] = (),
    width: float | None = None,
    mass: float | None = None,
    max_squash: float | None = None,
    max_force: float | None = None,
    **plates: Any,
) -> Squeeze:
    """As `monophysics.squeeze`, which describes the arguments."""
    item = Item.of(estimate, touches, width, mass, max_squash, max_force)
    return answer(prepare(estimate, **plates), item)


def prepare(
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
) -> Prepared:
    """The slow part of `squeeze`, which is the same for every item."""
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
    sides = pad_sides(fingers.pad if fingers and pad is None else pad, solid.length)
    if point is not None and sides is None:
        raise InputError("A point needs a pad's size: plates with no edge touch the same anywhere.")
    aim = None if point is None else finite_numbers("point", point, 3)
    direction = closing_direction(axis, solid.vertices, up if level else None)
    centre, bounded = solid.centre if aim is None else aim, estimate.status == "too_stiff"
    twin = _at_its_bounds(at_one_density(twin)) if bounded else twin
    request = Request(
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
        return _solve(twin, solid, bounded, request)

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
            found = _solve(twin, solid, bounded, at_site)
            gripped = far_enough(fingers, found.solved, probability)
        except SlipError:
            plan = refusal(fingers, "slips", SLIPS)
        else:
            return replace(found, gripper=fingers, gripped=gripped, from_above=from_above)
    elif aim is not None:
        place(solid.vertices, solid.faces, direction, aim, sides, up)  # it says that they miss
    # The pads find no hold, so the curve is that of wide plates.
    return replace(_solve(twin, solid, bounded, replace(request, pad=None)), gripper=plan)


def _solve(twin: Twin, solid: Solid, bounded: bool, request: Request) -> Prepared:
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
    weight = solid.volume * twin.material.density * (GRAVITY + request.acceleration)
    holding, passage = weight / (2 * friction), request.passage or width
    solved = Solved(
        solid, held, samples, placement, steps, hold, holding, bounded, twin.hollow, passage
    )
    return Prepared(twin, request, solved, travels)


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
