"""From an estimate to a squeeze: the force curve, its interval, and what to tell a gripper."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.grasping import doubt
from monophysics.grasping.compression import Compression, compress
from monophysics.grasping.placement import UPRIGHT, flattened, narrowest, place
from monophysics.grasping.squeeze import Squeeze, Verdict
from monophysics.material import GRAVITY, SLOW_TIME, Material
from monophysics.results.estimate import Estimate, Twin
from monophysics.results.pose import resting_solid, table_normal
from monophysics.results.summary import millimetres, quantity

# In widths.
TRAVEL = 0.3
MIN_TRAVEL, MAX_TRAVEL = 0.005, 0.8
LASTING_DENT = 0.01  # the yield or buckling that counts as damage, as a proof stress's offset does
WIDTH_MARGIN = 0.1  # by which one view may overstate the width

SAMPLES = 31  # of the curve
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
    vertices = flattened(solid.vertices, solid.faces, direction)
    placement = place(vertices, solid.faces, direction, centre, sides, up)
    width = placement.width
    travel = TRAVEL * width if travel is None else travel
    _check(
        "travel", travel, MIN_TRAVEL * width, MAX_TRAVEL * width, f"m, for a width of {width:.3g} m"
    )

    bounded = estimate.status == "too_stiff"
    held = _softest(twin) if bounded else held_material(twin.material, hold)
    steps = compress(placement, held, travel, friction)
    travels = np.linspace(0, travel, SAMPLES)
    force = PchipInterpolator(steps.travel, steps.force)(travels)
    shape = doubt.shape_spreads(twin, travels, force, length, width, steps.slenderness)
    shape = np.hypot(shape, np.interp(travels, steps.travel, steps.errors))
    yielded = np.interp(travels, steps.travel, _yielded(steps))
    spreads = np.hypot(shape, doubt.material_spreads(twin, hold, yielded))
    if bounded:  # its modulus is already the least that it can be
        spreads[0] = np.hypot(shape[0], doubt.UNKNOWN_LOSS)
    low, high = force * np.exp(doubt.NINETY * spreads * [[-1], [1]])

    damage_force, damage_interval = None, None
    onset = _reached(steps.travel, steps.inelastic, LASTING_DENT * width)
    if onset is not None and not bounded:
        damage_force = float(np.interp(onset, travels, force))
        own = doubt.material_spreads(twin, hold, np.ones(1))[:, 0]
        reach = doubt.NINETY * np.hypot(own, [np.interp(onset, travels, side) for side in shape])
        damage_interval = (damage_force * math.exp(-reach[0]), damage_force * math.exp(reach[1]))

    holding = solid.volume * twin.material.density * (GRAVITY + acceleration) / (2 * friction)
    force = low if bounded else force
    held_at = _reached(travels, force, holding)
    effort = max(min(SAFETY * holding, damage_interval[0] if damage_interval else np.inf), holding)
    closing = (_reached(travels, low, effort) or travel) + WIDTH_MARGIN * width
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
        opening=width - closing,
        verdict=verdict,
        message="",
        warnings=_warnings(twin, bounded, bool(aside > OFF_CENTRE * length), upright, turned),
        surface=surface,
    )
    return replace(found, message=_in_words(found))


def held_material(material: Material, hold: float) -> Material:
    """The material that does not relax, and is as stiff as this one after `hold` seconds."""
    modulus = material.modulus_after(hold)
    buckling = (
        material.buckling_stress and material.buckling_stress * modulus / material.youngs_modulus
    )
    return replace(material, youngs_modulus=modulus, buckling_stress=buckling, relaxation_time=None)


def _softest(twin: Twin) -> Material:
    """A too stiff twin's material at the lower ends of its intervals."""
    names = ("youngs_modulus", "yield_stress", "buckling_stress")
    ends: dict[str, Any] = {name: twin.intervals.get(name, (None, None))[0] for name in names}
    return replace(twin.material, **{name: end for name, end in ends.items() if end})


def _yielded(steps: Compression) -> np.ndarray:
    """(K,) the force's logarithmic derivative by the yield or buckling stress."""
    slope = np.gradient(steps.force * steps.inelastic, steps.travel)
    return np.clip(slope / np.maximum(steps.force, 1e-30), 0, 1) * (steps.force > 0)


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
    twin: Twin, bounded: bool, off_centre: bool, upright: bool, turned: bool
) -> tuple[str, ...]:
    notes = {
        "The object is too stiff to measure, so the force is a lower bound. The drop does not show "
        "what would break it.": bounded,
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
