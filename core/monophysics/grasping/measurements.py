"""What the robot knows of one item, and how that weighs the samples between the plates.

A touch of force F at a gap G says that a sample's width is G plus its own travel to F. That weighs
each sample by how near its width is, and then moves the width towards it, as a Kalman filter does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monophysics.errors import InputError
from monophysics.grasping.arguments import check_limits, check_range, finite_numbers
from monophysics.grasping.command import Candidates, Limits
from monophysics.records.entry import Entry
from monophysics.records.estimate import Estimate
from monophysics.records.material import DENSEST, LIGHTEST
from monophysics.records.samples import SPREAD, paired
from monophysics.records.squeeze import Reading

GAP_STD = 4e-4  # m, of a reading of the gap or the width
FORCE_STD = 0.07  # of ln force: a reading's error, and that of a sample's curve about it
WIDTH_STD = 0.015  # of a sample's width: the bumps under the plates, and how items differ
# A measured width is over any stem, rim or stud, which bears little. Their usual height is this
# share of it, and that scatters by a factor of e.
STUD_SHARE = 0.01
MAX_SCORE = 3.0  # standard deviations within which a sample explains a reading
MAX_COST = 12.0  # one wrong reading rules no sample out for good
MAX_WIDTH_RATIO = 2.0  # between a measured width and the twin's


@dataclass(frozen=True)
class Item:
    """The arguments of `squeeze` that are about one item, checked.

    Attributes:
        touches: Pairs of a gap, m, and a force, N.
        width: m.
        mass: kg.
        limits: What it may bear.
        narrower: By how much it is narrower than the twin between the plates, m.
    """

    touches: tuple[tuple[float, float], ...]
    width: float | None
    mass: float | None
    limits: Limits
    narrower: float = 0.0

    @staticmethod
    def of(
        estimate: Estimate,
        touches: Sequence[tuple[float, float]],
        width: float | None,
        mass: float | None,
        max_squash: float | None,
        max_force: float | None,
    ) -> "Item":
        """An entry's own limits hold where none is given."""
        check_limits(max_squash, max_force)
        if isinstance(estimate, Entry):
            max_squash, max_force = (
                max_squash or estimate.max_squash,
                max_force or estimate.max_force,
            )
        pairs = tuple(tuple(finite_numbers("touch", touch, 2).tolist()) for touch in touches)
        for gap, force in pairs:
            check_range("A touch's gap", gap, least=1e-4, most=1, unit="m")
            check_range("A touch's force", force, least=1e-3, most=1e4, unit="N")
        if pairs and estimate.status == "too_stiff":
            raise InputError(
                "A `too_stiff` object has no samples to weigh. Give the touch's gap as the width."
            )
        if mass is not None and estimate.twin:
            least, most = estimate.twin.solid.volume * np.array([LIGHTEST, DENSEST])
            check_range("mass", mass, least=least, most=most, unit="kg, for an object of this size")
        return Item(pairs, width, mass, Limits(max_squash or np.inf, max_force or np.inf))


def measured(objects: Candidates, item: Item) -> tuple[Candidates, tuple[Reading, ...]]:
    """The samples, given an item's width and touches; and how each touch compares with them.

    Raises:
        InputError: The width is absurd, or no sample explains a touch.
    """
    widths, own = objects.curves.widths - item.narrower, float(objects.curves.widths[0])
    scores, studs = (paired(x) for x in np.random.default_rng(3).normal(size=(2, len(widths) // 2)))
    variances = (WIDTH_STD * widths) ** 2
    if item.width is not None:
        least, most = own / MAX_WIDTH_RATIO, own * MAX_WIDTH_RATIO
        check_range("width", item.width, least=least, most=most, unit="m, for this object")
        widths = item.width * (1 - STUD_SHARE * np.exp(studs))
        variances = np.full(len(widths), GAP_STD**2)
    before, readings = _with_widths(objects, widths), []
    for gap, force in item.touches:
        less, travels, more = (
            objects.curves.travels_to(force * np.exp(FORCE_STD * k)) for k in (-1, 0, 1)
        )
        total = variances + GAP_STD**2 + ((more - less) / 2) ** 2
        misses, reaches = gap + travels - widths, less < objects.curves.travel[-1]
        squares = np.where(reaches, misses**2 / total, np.inf)
        costs = (squares + np.log(total)) / 2
        readings.append(reading := _compared(before, gap, force, costs))
        if squares[1:].min() > MAX_SCORE**2:
            raise InputError(
                f"No sample explains this touch. {reading} Check its units, m "
                "and N on one finger, and that it is of this object between these plates."
            )
        widths = widths + misses * variances / total
        variances = variances * (1 - variances / total)
    if readings or item.width is not None:
        widths = widths + np.sqrt(variances) * scores
    samples = (
        objects.samples.weighed(np.sum([x.costs for x in readings], axis=0))
        if readings
        else objects.samples
    )
    return _with_widths(replace(objects, samples=samples), widths), tuple(readings)


def _with_widths(objects: Candidates, widths: np.ndarray) -> Candidates:
    passages = objects.passages + widths - objects.curves.widths
    return replace(objects, curves=replace(objects.curves, widths=widths), passages=passages)


def _compared(objects: Candidates, gap: float, force: float, costs: np.ndarray) -> Reading:
    curves = objects.curves
    gaps, forces = (curves.widths - curves.travels_to(force)), curves.at(curves.widths - gap)
    spreads = [tuple(objects.samples.quantiles(x, SPREAD).tolist()) for x in (gaps, forces)]
    costs = (costs - np.nan_to_num(costs[1:].min(), posinf=0)).clip(0, MAX_COST)
    return Reading(gap, force, spreads[0], spreads[1], objects.chance(gaps < gap), costs)
