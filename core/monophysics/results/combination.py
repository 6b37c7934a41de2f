"""One estimate from several drops of one object."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from monophysics.errors import InputError
from monophysics.records.estimate import Estimate, Trajectory, Twin
from monophysics.records.pose import rigid_poses
from monophysics.records.samples import MATERIAL, RADII, Samples
from monophysics.records.solid import Solid
from monophysics.records.units import quantity
from monophysics.results.remarks import stiff_verdict, with_remarks
from monophysics.samples.density import at_one_density, with_unknown_density
from monophysics.samples.from_intervals import samples_of
from monophysics.samples.identity import masses_agree, visible_difference
from monophysics.samples.intervals import stretches, with_samples
from monophysics.samples.pooling import is_another_object, pooled

STIFFNESS = ("youngs_modulus", "yield_stress", "loss_factor")
TWO_OBJECTS = "as those of two objects would. Combine only drops of one object."


def combine(estimates: Sequence[Estimate], names: Sequence[str] = ()) -> Estimate:
    """As `monophysics.combine`. Messages call the drops by their `names`, or else count them."""
    if len(estimates) < 2:
        raise InputError(f"Combining takes two or more drops of one object; got {len(estimates)}.")
    names = names or [f"drop {number + 1}" for number in range(len(estimates))]
    statuses = [one.status for one in estimates]
    # What the drops share is the stresses over the density, so an unknown one is left out of it.
    twins = {
        k: at_one_density(one.twin)
        for k, one in enumerate(estimates)
        if one.twin and one.status != "poor_fit"
    }
    if not twins:
        raise InputError("None of these drops is `ok` or `too_stiff`. Drop the object again.")
    _check_agreement([(names[k], twin) for k, twin in twins.items()])
    measured = [k for k in twins if statuses[k] == "ok"]
    used = measured or list(twins)
    last, twin = estimates[used[-1]], (_pooled if measured else _stiffest)([twins[k] for k in used])
    assert last.twin is not None
    drawn = samples_of(last.twin)["density"] if last.twin.samples else None
    twin = with_unknown_density(twin, drawn if "density" in last.twin.intervals else None)
    notes = [
        f"Left out: {name}, which is `{statuses[k]}`."
        for k, name in enumerate(names)
        if k not in used
    ]
    notes += [f"The pose is that of {names[used[-1]]}."] * (last is not estimates[-1])
    count = len(used) if twin.samples is None else len(twin.samples.sources)
    law = "plastic" if twin.material.yield_stress else "elastic"
    verdict = f"The object is {law}." if measured else stiff_verdict(twin)
    return replace(
        last,
        message=with_remarks(f"{verdict} Drops combined: {count}.", twin),
        final=True,
        twin=twin,
        seconds=sum(one.seconds for one in estimates),
        warnings=(*last.warnings, *notes),
        resume=None,
        grasp=None,
        pick=None,
    )


def _check_agreement(drops: list[tuple[str, Twin]]) -> None:
    sampled = [(name, twin, samples_of(twin)) for name, twin in drops]
    for (name, twin, samples), (other_name, other, others) in combinations(sampled, 2):
        both = f"{name} and {other_name}"
        if np.intersect1d(samples.sources, others.sources).size:
            raise InputError(f"One drop is in both {both}, and would count twice. Leave one out.")
        if reason := visible_difference(twin, other):
            raise InputError(f"The drops disagree: {both} differ in {reason}, {TWO_OBJECTS}")
        masses = [one.material.density * one.solid.volume for one in (twin, other)]
        if samples.is_weighed or others.is_weighed:
            errors = [x.moments(np.log(x["density"] * x["volume"]))[1] for x in (samples, others)]
            alike = masses_agree(masses[0], masses[1], float(np.linalg.norm(errors)))
        else:  # a result without samples does not say which of the two was given
            densities = [one.material.density for one in (twin, other)]
            alike = any(masses_agree(a, b, 0.0) for a, b in (masses, densities))
        if twin.density_assumed != other.density_assumed or not alike:
            given = " and ".join(
                "unknown" if one.density_assumed else quantity(mass, "kg")
                for one, mass in zip((twin, other), masses, strict=True)
            )
            raise InputError(
                f"The masses of {both} disagree ({given}). If they are of one object, estimate "
                "both with the same --mass."
            )
        if reason := _material_difference(twin, samples, other, others):
            raise InputError(f"The drops disagree: {both} differ in {reason}, {TWO_OBJECTS}")


def _material_difference(twin: Twin, samples: Samples, other: Twin, others: Samples) -> str:
    """In what two drops' materials differ, in words; empty if they may be one."""
    lows, highs = zip(*(one.intervals["youngs_modulus"] for one in (twin, other)), strict=True)
    if None in highs:  # a stand-in's material tells nothing but its bound
        apart = max(low or 0 for low in lows) > min(high or np.inf for high in highs)
        return "stiffness (only one is too stiff to measure)" * apart
    if twin.material.model != other.material.model:
        return "whether a dent stays"
    if is_another_object(samples, others, STIFFNESS):
        moduli = " and ".join(quantity(one.material.youngs_modulus, "Pa") for one in (twin, other))
        return f"their material (moduli of {moduli})"
    return ""


def _pooled(twins: list[Twin]) -> Twin:
    """The last twin, with the material and the body that all of them show."""
    twin, drops = twins[-1], [samples_of(one) for one in twins]
    before, samples = drops[-1], pooled(drops)
    growth = float(samples["volume"][0] / before["volume"][0])
    change = replace(
        before, columns={name: np.array([before[name][0], samples[name][0]]) for name in RADII}
    )
    stretch = stretches(change, twin.solid)[1]
    stretch *= np.cbrt(growth / np.linalg.det(stretch))
    found = {name: float(samples[name][0]) for name in MATERIAL if np.isfinite(samples[name][0])}
    solid, trajectory = _stretched(twin.solid, twin.trajectory, stretch)
    twin = replace(
        twin, material=replace(twin.material, **found), solid=solid, trajectory=trajectory
    )
    return with_samples(twin, samples)


def _stretched(solid: Solid, path: Trajectory, stretch: np.ndarray) -> tuple[Solid, Trajectory]:
    """A solid and its trajectory, both stretched (3, 3) about its centre in its own axes."""
    centres, turns = rigid_poses(solid.vertices - solid.centre, path.surface.astype(float))
    maps, centres = turns @ stretch @ turns.swapaxes(1, 2), centres[:, None]
    moved = [
        ((x - centres) @ maps + centres).astype(np.float32) for x in (path.positions, path.surface)
    ]
    grown = solid.mapped(lambda points: (points - solid.centre) @ stretch + solid.centre)
    return replace(grown, volumes=solid.volumes * np.linalg.det(stretch)), replace(
        path, positions=moved[0], surface=moved[1]
    )


def _stiffest(twins: list[Twin]) -> Twin:
    """The last too stiff twin, with the material and the bounds of the drop that tells the most."""
    last, most = twins[-1], max(twins, key=lambda x: x.intervals["youngs_modulus"][0] or 0)
    material = most.material.with_density(last.material.density)
    return replace(
        last, material=material, intervals=most.intervals, unconstrained=most.unconstrained
    )
