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
from monophysics.results.remarks import with_remarks
from monophysics.samples.from_intervals import samples_of
from monophysics.samples.intervals import stretches, with_samples
from monophysics.samples.pooling import BODY, STIFFNESS, is_another_object, pooled

MASS_TOLERANCE = 0.1  # between two weighings of one object
TWO_OBJECTS = "as those of two objects would. Combine only drops of one object."


def combine(estimates: Sequence[Estimate], names: Sequence[str] = ()) -> Estimate:
    """As `monophysics.combine`. Messages call the drops by their `names`, or else count them."""
    if len(estimates) < 2:
        raise InputError(f"Combining takes two or more drops of one object; got {len(estimates)}.")
    names = names or [f"drop {number + 1}" for number in range(len(estimates))]
    last, named = estimates[-1], list(zip(names, estimates, strict=True))
    usable = [(n, e.twin) for n, e in named if e.twin and e.status in ("ok", "too_stiff")]
    measured = [(n, e.twin) for n, e in named if e.twin and e.status == "ok"]
    if last.twin is None or last.status != ("ok" if measured else "too_stiff"):
        raise InputError(
            f"The result takes its pose from the last drop, {names[-1]}, which is `{last.status}`. "
            "Put a drop that is `ok` last."
        )
    _check_agreement(usable)
    used = measured or usable
    twin = _pooled([one for _, one in measured]) if measured else _stiffest(last.twin, usable)
    left_out = [
        f"Left out: {name}, which is `{one.status}`."
        for name, one in named
        if name not in dict(used)
    ]
    count = len(used) if twin.samples is None else len(twin.samples.sources)
    verdict = f"The object is {'plastic' if twin.material.yield_stress else 'elastic'}."
    if not measured:
        bound = twin.intervals["youngs_modulus"][0]
        verdict = f"No frame shows a deformation: Young's modulus is above {bound:.2g} Pa."
    return replace(
        last,
        message=with_remarks(f"{verdict} Drops combined: {count}.", twin),
        final=True,
        twin=twin,
        seconds=sum(one.seconds for one in estimates),
        warnings=(*last.warnings, *left_out),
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
        masses = [one.material.density * one.solid.volume for one in (twin, other)]
        densities = twin.material.density, other.material.density
        errors = [
            x.moments(np.log(x["density"] * x["volume"]))[1] * x.is_weighed
            for x in (samples, others)
        ]
        tolerance = MASS_TOLERANCE + 3 * np.linalg.norm(errors)
        alike = min(abs(np.log(np.divide(*pair))) for pair in (masses, densities)) < tolerance
        if twin.density_assumed != other.density_assumed or not alike:
            given = " and ".join(quantity(mass, "kg") for mass in masses)
            raise InputError(
                f"The masses of {both} disagree ({given}). If they are of one object, estimate "
                "both with the same --mass."
            )
        if reason := _disagreement(twin, samples, other, others):
            raise InputError(f"The drops disagree: {both} differ in {reason}, {TWO_OBJECTS}")


def _disagreement(twin: Twin, samples: Samples, other: Twin, others: Samples) -> str:
    """In what two drops differ, in words; empty if they may be of one object."""
    if is_another_object(samples, others, BODY):
        volumes = " and ".join(quantity(one.solid.volume, "m^3") for one in (twin, other))
        return f"size or shape (volumes of {volumes})"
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
    volume_stds = [one.moments(np.log(one["volume"]))[1] for one in (samples, before)]
    twin = replace(
        twin,
        material=replace(twin.material, **found),
        solid=solid,
        trajectory=trajectory,
        thickness_doubt=twin.thickness_doubt * volume_stds[0] / volume_stds[1],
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
    return replace(grown, volumes=solid.volumes * np.linalg.det(stretch)), Trajectory(
        path.times, *moved
    )


def _stiffest(last: Twin, drops: list[tuple[str, Twin]]) -> Twin:
    """The last too stiff twin, with the material and the bounds of the drop that tells the most."""
    most = max((twin for _, twin in drops), key=lambda x: x.intervals["youngs_modulus"][0] or 0)
    material = most.material.with_density(last.material.density)
    return replace(
        last, material=material, intervals=most.intervals, unconstrained=most.unconstrained
    )
