"""Samples for a twin that has none: one from an earlier release, or a `too_stiff` one."""

import zlib

import numpy as np

from monophysics.records.estimate import Twin
from monophysics.records.samples import (
    QUANTITIES,
    RADII,
    SHIFTS,
    Samples,
    material_columns,
    paired,
    principal_radii,
)
from monophysics.shape.sampling import vertex_areas

PAIRS = 300
NINETY_SCORE = 1.645
# A quantity with no interval is off by this share of its usual standard deviation. The twins of
# earlier releases were inflated from one outline, and have bumps of this height, in their lengths.
UNSTATED_SHARE, ROUGHNESS = 0.2, 0.012
# An elastic twin with no loss factor may relax all the same. One sample in this many does.
RELAXING, RELAXATION = 5, {"loss_factor": 0.25, "relaxation_time": 0.005}
COMMON_PART = 0.5  # of each offset would be the same in another drop


def samples_of(twin: Twin) -> Samples:
    """A twin's own samples, or else some that have its intervals. An open end is the value."""
    if twin.samples is not None:
        return twin.samples
    rng, count = np.random.default_rng(0), 2 * PAIRS + 1
    radii = principal_radii(
        twin.solid.vertices, vertex_areas(twin.solid.vertices, twin.solid.faces)
    )[0]
    values = dict(zip(RADII, radii, strict=True)) | dict.fromkeys((*SHIFTS, "table_shift"), 0.0)
    values |= {"volume": twin.solid.volume, "creep": 1.0, "stiffening": 1.0, "roughness": ROUGHNESS}
    columns = material_columns(twin.material, count) | {
        n: np.full(count, x) for n, x in values.items()
    }
    if twin.material.loss_factor is None and twin.material.yield_stress is None:
        for name, value in RELAXATION.items():
            columns[name][1::RELAXING] = value
    if twin.rig is not None:
        columns["table_shift"] = twin.rig.height_spread * paired(rng.normal(size=PAIRS))
    offsets, common = {}, {}
    for name in QUANTITIES:
        shared, own = paired(rng.normal(size=(PAIRS, 2))).T
        scores = COMMON_PART * shared + np.sqrt(1 - COMMON_PART**2) * own
        down, up = _stds(twin, name)
        offsets[name] = scores * np.where(scores < 0, down, up)
        common[name] = COMMON_PART * shared * (down + up) / 2
    if twin.stiffness_spread is not None:
        # The rest of the modulus's variance is that of a thicker, softer body that moves alike.
        kept = min(twin.stiffness_spread / (np.std(offsets["youngs_modulus"]) + 1e-9), 1.0)
        offsets["stiffening"] += (kept - 1) * offsets["youngs_modulus"]
    offsets["stiffening"] += (twin.thickness_doubt or 0.0) * paired(rng.normal(size=PAIRS))
    weights = np.append(0, np.full(count - 1, 1 / (count - 1)))
    return Samples(weights, columns, common, _fingerprint(twin)).shifted(offsets)


def _fingerprint(twin: Twin) -> np.ndarray:
    """(1,) the `Samples.sources` of one drop."""
    return np.array([zlib.crc32(np.append(twin.initial_velocity, twin.last_seen).tobytes())])


def _stds(twin: Twin, name: str) -> np.ndarray:
    """(2,) a quantity's standard deviations, downward and upward."""
    quantity, value = QUANTITIES[name], getattr(twin.material, name, None)
    if name not in twin.intervals or value is None:
        return np.full(2, UNSTATED_SHARE * quantity.usual_std)
    ends = [end or value for end in twin.intervals[name]]
    return np.abs(quantity.scaled(ends) - quantity.scaled(value)) / NINETY_SCORE
