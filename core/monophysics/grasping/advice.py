"""Which next drop would tell more. It rests on the scaling of an impact, not on a simulation.

A body of size L whose waves travel at c = sqrt(E / rho), landing at speed v, is squashed by about
v / c of its size for about 3 L / c.
"""

import math

import numpy as np

from monophysics.records.estimate import Estimate, Twin
from monophysics.records.material import GRAVITY
from monophysics.records.pose import impact_speed
from monophysics.records.units import quantity
from monophysics.samples.density import at_one_density
from monophysics.samples.from_intervals import samples_of

CONTACT_CROSSINGS = 3.0
CLEAR_SQUASH = 0.15  # sizes: several times what an outline is off by
CLEAR_FRAMES = 3.0  # within the contact
MAX_HEIGHT = 1.0  # m; from higher, the fall leaves the view and the object is blurred
FRAME_RATES = (60, 90, 120, 240, 480, 960)  # Hz that cameras and phones offer
WIDE = 0.6  # decades across an interval
WORTHWHILE = 1.3  # a smaller factor on the speed or the frame rate is not worth another drop
WORTHWHILE_GAIN = 0.1  # of an interval's width
STIFFER = 4.0  # times its lower bound that the next drop of a too stiff object aims at


def advise(estimate: Estimate) -> str:
    """A sentence or two for a `too_stiff` object or a wide interval; otherwise empty."""
    twin = estimate.twin
    if twin is None or estimate.status == "poor_fit" or len(twin.trajectory.times) < 2:
        return ""
    twin = at_one_density(twin)  # no drop tells the density
    if estimate.status == "too_stiff":
        return _for_stiff(twin)
    # What a dented body resists with is its yield stress.
    name = "youngs_modulus" if twin.material.yield_stress is None else "yield_stress"
    low, high = twin.intervals.get(name, (None, None))
    if not (low and high) or math.log10(high / low) < WIDE:
        return ""
    modulus = twin.material.youngs_modulus
    if twin.material.yield_stress is not None:
        modulus = min(modulus, twin.material.yield_stress / CLEAR_SQUASH)
    if twin.has_open_volume or twin.hollow:
        # No height or frame rate shows the inside, and the message may already ask for a mesh.
        return (
            ""
            if "--shape" in estimate.message
            else "To narrow the interval, give its mesh with --shape."
        )
    (height, rate), again = _needed(twin, modulus), _another_drop(twin, name)
    if changes := _changes(twin, min(height, MAX_HEIGHT), min(rate, FRAME_RATES[-1])):
        return f"To narrow the interval, {changes}.{again}"
    return (
        "To narrow the interval, fill more of the image with the object, film it from the side, or "
        f"give its mesh with --shape.{again}"
    )


def _another_drop(twin: Twin, name: str) -> str:
    """A sentence if a second drop, as good as this one, would narrow a quantity's interval."""
    samples = samples_of(twin)
    whole, common = (
        samples.moments(x)[1] ** 2 for x in (np.log(samples[name]), samples.common[name])
    )
    count = len(samples.sources)
    gain = 1 - math.sqrt((common + (whole - common) * count / (count + 1)) / whole)
    if gain < WORTHWHILE_GAIN:
        return ""
    return (
        f" Another drop in another pose, joined by `combine`, would narrow it by about {gain:.0%}."
    )


def _for_stiff(twin: Twin) -> str:
    size, speed = twin.solid.size, math.sqrt(2 * GRAVITY * MAX_HEIGHT)
    wave = min(speed / CLEAR_SQUASH, CONTACT_CROSSINGS * size * FRAME_RATES[-1] / CLEAR_FRAMES)
    most = twin.material.density * wave**2
    bound = twin.intervals["youngs_modulus"][0] or twin.material.youngs_modulus
    # A bound may lie far below what this drop would already have shown.
    shown = min(impact_speed(twin) / CLEAR_SQUASH, size * _frame_rate(twin))
    aim = min(STIFFER * max(bound, twin.material.density * shown**2), most)
    changes = _changes(twin, *_needed(twin, aim))
    if aim < WORTHWHILE * bound or not changes:
        return "No height or frame rate will resolve it: grasp it as a rigid object."
    return (
        f"To resolve up to {quantity(aim, 'Pa')}, {changes}. No drop will resolve hard plastic, "
        "wood or metal: grasp those as rigid."
    )


def _needed(twin: Twin, modulus: float) -> tuple[float, float]:
    """The height, m, and the frame rate, Hz, that show a modulus clearly."""
    wave = math.sqrt(modulus / twin.material.density)
    rate = CLEAR_FRAMES * wave / (CONTACT_CROSSINGS * twin.solid.size)
    return (CLEAR_SQUASH * wave) ** 2 / (2 * GRAVITY), rate


def _changes(twin: Twin, height: float, rate: float) -> str:
    fallen, filmed, changes = impact_speed(twin) ** 2 / (2 * GRAVITY), _frame_rate(twin), []
    if height > WORTHWHILE**2 * fallen:
        rounded = math.ceil(height / 0.05 - 1e-6) * 5
        changes.append(f"drop it from {rounded} cm (this was {100 * fallen:.0f} cm)")
    if rate > WORTHWHILE * filmed:
        offered = next(offer for offer in FRAME_RATES if offer >= rate - 1e-6)
        changes.append(f"film at {offered} fps (this was {filmed:.0f} fps)")
    return " and ".join(changes)


def _frame_rate(twin: Twin) -> float:
    return float(1 / np.median(np.diff(twin.trajectory.times)))
