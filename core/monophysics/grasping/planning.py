"""From an estimate to a squeeze: the force curve, its interval, and what to tell a gripper."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.grasping.compression import compress
from monophysics.grasping.forces import sampled_forces
from monophysics.grasping.placement import UPRIGHT, narrowest, place
from monophysics.grasping.squeeze import Squeeze, Verdict
from monophysics.material import GRAVITY, SLOW_TIME, Material
from monophysics.results.estimate import Estimate, Interval, Twin
from monophysics.results.pose import resting_solid, table_normal
from monophysics.results.summary import millimetres, quantity
from monophysics.samples.from_intervals import samples_of
from monophysics.samples.samples import NINETY, Samples

# In widths.
TRAVEL = 0.3
MIN_TRAVEL, MAX_TRAVEL = 0.005, 0.8
LASTING_DENT = 0.01  # the yield or buckling that counts as damage, as a proof stress's offset does

POINTS = 31  # of the curve
USUAL_IMPACT = 0.005  # s; 1 over an impact's angular frequency
WIDE = 1.5  # decades across a force's interval that no planner can act on
SAFETY = 2.0  # on the holding force: a pad's friction is seldom known better
MIN_PAD = 0.05  # of the object's length; the grid resolves no smaller pad
TURNED = math.radians(15)
OFF_CENTRE = 0.15  # of the object's length, from the line of the grasp to the centre of mass


def squeeze(
    estimate: Estimate,
    *,
    travel: float | None = None,
    axis: ArrayLike | None = None,
    hold: float = SLOW_TIME,
    pad: ArrayLike | None = None,
    point: ArrayLike | None = None,
    friction: float = 0.5,
    acceleration: float = 0.0,
    at_rest: bool = False,
    level: bool = False,
) -> Squeeze:
    """As `monophysics.squeeze`, which describes the arguments."""
    twin = estimate.twin
    if twin is None or estimate.status == "poor_fit":
        raise InputError(
            f"That fit is `{estimate.status}`, so it gives no force. {estimate.message}"
        )
    _check("hold", hold, 1e-3, 3600, "s")
    _check("friction", friction, 0.01, 5, "as a Coulomb coefficient")
    _check("acceleration", acceleration, 0, 1000, "m/s^2")
    solid, up = resting_solid(twin) if at_rest else twin.solid, table_normal(twin)
    length = 2 * float(np.linalg.norm(solid.vertices - solid.centre, axis=1).max())
    sides = _pad(pad, length)
    if point is not None and sides is None:
        raise InputError("A point needs a pad's size: plates with no edge touch the same anywhere.")
    centre = solid.centre if point is None else _numbers("point", point, 3)
    direction = _direction(axis, solid.vertices, up if level else None)
    placement = place(solid.vertices, solid.faces, direction, centre, sides, up)
    width = placement.width
    travel = TRAVEL * width if travel is None else travel
    _check(
        "travel", travel, MIN_TRAVEL * width, MAX_TRAVEL * width, f"m, for a width of {width:.3g} m"
    )

    bounded = estimate.status == "too_stiff"
    twin = _at_its_bounds(twin) if bounded else twin
    samples, travels = samples_of(twin), np.linspace(0, travel, POINTS)
    steps = compress(placement, held_material(twin.material, hold), travel, friction)
    sampled = sampled_forces(samples, solid, placement, steps, travels, hold)
    low, force, high = samples.quantiles(sampled.forces, (NINETY[0], 0.5, NINETY[1]))

    damage_force, damage_interval = None, None
    onset = _reached(steps.travel, steps.inelastic, LASTING_DENT * width)
    if onset is not None and not bounded:
        harmful = sampled.at(onset * _relative_limits(samples))
        least, middle, most = samples.quantiles(harmful, (NINETY[0], 0.5, NINETY[1])).tolist()
        damage_force = float(np.interp(onset, travels, force))  # it lies on the curve
        damage_interval = (damage_force * least / middle, damage_force * most / middle)

    holding = solid.volume * twin.material.density * (GRAVITY + acceleration) / (2 * friction)
    force = low if bounded else force
    held_at = _reached(travels, force, holding)
    effort = max(min(SAFETY * holding, damage_interval[0] if damage_interval else np.inf), holding)
    opening = float(samples.quantiles(sampled.widths - sampled.travels_to(effort))[0])
    narrow, wide = samples.quantiles(sampled.widths).tolist()
    open_ended = not bounded and (
        "youngs_modulus" in twin.unconstrained or high[-1] > 10**WIDE * low[-1]
    )
    verdict: Verdict = "beyond_travel" if held_at is None else "holds"
    if damage_force and damage_interval and holding > damage_interval[0]:
        verdict = "damages" if holding > damage_force else "marginal"
    material = twin.material
    surface = np.array([placement.vertices, steps.surface]) @ placement.axes.T + placement.centre
    aside = np.linalg.norm(np.cross(solid.centre - centre, direction))
    turn = Rotation.align_vectors(*(surface - surface.mean(axis=1, keepdims=True)))[0]
    turned = bool(turn.apply(direction) @ direction < math.cos(TURNED))
    upright = bool(at_rest and abs(direction @ up) > UPRIGHT)
    found = Squeeze(
        axis=direction,
        pad_axis=placement.axes[:, 0],
        centre=placement.centre,
        pad=sides,
        width=width,
        hold=float(hold),
        friction=float(friction),
        acceleration=float(acceleration),
        at_rest=bool(at_rest),
        travel=travels,
        force=force,
        force_low=low,
        force_high=None if bounded else high,
        holding_force=float(holding),
        holding_opening=None if held_at is None else width - held_at,
        damage="dents"
        if material.yield_stress
        else "buckles"
        if material.buckling_stress
        else None,
        damage_force=damage_force,
        damage_interval=damage_interval,
        max_effort=float(effort),
        opening=max(opening, 0.0),
        verdict=verdict,
        message="",
        warnings=_warnings(
            twin, bounded, bool(open_ended), bool(aside > OFF_CENTRE * length), upright, turned
        ),
        surface=surface,
        width_interval=(min(narrow, width), max(wide, width)),
    )
    return replace(found, message=_in_words(found))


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


def _relative_limits(samples: Samples) -> np.ndarray:
    """(N,) the strain at which each yields or buckles, over the twin's; 1 if it does neither."""
    strains = (
        np.fmin(samples["yield_stress"], samples["buckling_stress"]) / samples["youngs_modulus"]
    )
    return np.nan_to_num(strains / strains[0], nan=1.0)


def _reached(travel: np.ndarray, values: np.ndarray, level: float) -> float | None:
    """The first travel at which values that start from 0 reach a level."""
    past = int(np.argmax(values >= level))
    span = slice(past - 1, past + 1)
    return float(np.interp(level, values[span], travel[span])) if past else None


def _in_words(found: Squeeze) -> str:
    holding = quantity(found.holding_force, "N")
    harm = "it dents for good" if found.damage == "dents" else "its foam buckles"
    limit = f"{harm} from {quantity(found.damage_force, 'N')}" if found.damage_force else ""
    remedy = "Use larger or grippier pads, move more gently, or lift it from below."
    if found.verdict == "damages":
        return f"No force holds it unharmed: that takes {holding}, and {limit}. {remedy}"
    if found.verdict == "marginal":
        return f"It takes {holding} to hold it, and {limit}, or maybe from less. {remedy}"
    if found.holding_opening is None:
        needs = "may need" if found.force_high is None else "needs"
        return (
            f"It {needs} more than {millimetres(found.travel[-1])} of travel to reach the "
            f"{holding} that holds it. Allow more, or use larger or grippier pads."
        )
    opening = "at least " * (found.force_high is None) + millimetres(found.holding_opening)
    return f"It is held from {holding}, at an opening of {opening}" + (
        f"; {limit}." if limit else "."
    )


def _warnings(
    twin: Twin, bounded: bool, open_ended: bool, off_centre: bool, upright: bool, turned: bool
) -> tuple[str, ...]:
    notes = {
        "The object is too stiff to measure, so the force is a lower bound. The drop does not show "
        "what would break it.": bounded,
        "The video does not constrain the stiffness, so do not rely on this force. Drop it again, "
        "and combine the drops.": open_ended,
        f"Every force is for an assumed density of {twin.material.density:.0f} kg/m^3, and scales "
        "with it. Give the mass.": twin.density_assumed,
        "The grasp is beside the centre of mass, so the object may swing. The holding force does "
        "not count that torque.": off_centre,
        "This axis is upright, so one plate is under the object. To grasp it from above, ask for "
        "a level squeeze.": upright,
        "The object turns between the plates before it resists, so the curve is rough. Choose an "
        "axis across two faces that oppose each other.": turned,
    }
    return tuple(note for note, applies in notes.items() if applies)


def _direction(axis: ArrayLike | None, vertices: np.ndarray, up: np.ndarray | None) -> np.ndarray:
    if axis is None:
        return narrowest(vertices, up)
    if up is not None:
        raise InputError("Both an axis and level were given, and level chooses one. Leave one out.")
    direction = _numbers("axis", axis, 3)
    if not direction.any():
        raise InputError("axis is all zero; give a direction x y z, such as 0 1 0.")
    direction = direction / np.abs(direction).max()
    return direction / np.linalg.norm(direction)


def _pad(pad: ArrayLike | None, length: float) -> tuple[float, float] | None:
    if pad is None:
        return None
    first, second = _numbers("pad", pad, 2).tolist()
    for side in (first, second):
        _check("A side of the pad", side, MIN_PAD * length, 100 * length, "m, for this object")
    return first, second


def _numbers(name: str, given: ArrayLike, count: int) -> np.ndarray:
    try:
        vector = np.asarray(given, float)
    except (TypeError, ValueError):
        vector = np.array(np.nan)
    if vector.shape != (count,) or not np.isfinite(vector).all():
        raise InputError(f"{name} is {given!r}; give {count} finite numbers.")
    return vector


def _check(name: str, value: float, least: float, most: float, unit: str) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} is {value:g}; give one from {least:.3g} to {most:.4g} {unit}.")
