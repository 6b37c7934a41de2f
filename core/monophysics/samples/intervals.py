"""A twin's 90% intervals, as quantiles of its samples."""

from dataclasses import replace

import numpy as np

from monophysics.records.estimate import Twin
from monophysics.records.pose import last_seen_pose
from monophysics.records.samples import (
    MATERIAL,
    QUANTITIES,
    RADII,
    SHIFTS,
    Samples,
    principal_radii,
)
from monophysics.records.solid import Solid
from monophysics.records.units import Interval
from monophysics.shape.least_width import narrowest
from monophysics.shape.sampling import vertex_areas

# A quantity is unconstrained when its interval spans this many usual standard deviations. That is
# 70% of the 3.3 that hold nine objects in ten.
UNCONSTRAINED_WIDTH = 2.3


def with_samples(twin: Twin, samples: Samples) -> Twin:
    """The twin with these samples, and with all that is read from them."""
    material, intervals, unconstrained = twin.material, {}, []
    columns = {name: samples[name] for name in MATERIAL if name in QUANTITIES}
    for name, values in (columns | {"slow_modulus": samples.modulus_after()}).items():
        if (value := getattr(material, name)) is not None:
            intervals[name] = ends = _about(value, samples.quantiles(values))
            quantity = QUANTITIES.get(name, QUANTITIES["youngs_modulus"])
            if np.ptp(quantity.scaled(np.array(ends))) > UNCONSTRAINED_WIDTH * quantity.usual_std:
                unconstrained.append(name)
    table_std = samples.moments(samples["table_shift"])[1]
    return replace(
        twin,
        samples=samples,
        intervals=intervals,
        unconstrained=tuple(unconstrained),
        geometry_intervals=_geometry(twin, samples),
        rig=twin.rig and replace(twin.rig, height_spread=table_std),
    )


def stretches(samples: Samples, solid: Solid) -> np.ndarray:
    """(N, 3, 3) the maps that give a twin's solid, in any pose, each sample's radii."""
    axes = principal_radii(solid.vertices, vertex_areas(solid.vertices, solid.faces))[1]
    radii = np.column_stack([samples[name] for name in RADII])
    return axes * (radii / radii[0])[:, None] @ axes.T


def _geometry(twin: Twin, samples: Samples) -> dict[str, Interval]:
    solid, axis = twin.solid, narrowest(twin.solid.vertices)
    volumes = solid.volume * samples["volume"] / samples["volume"][0]
    columns = {
        "volume": volumes,
        "mass": volumes * twin.material.density * samples["density"] / samples["density"][0],
        "width": np.ptp(stretches(samples, solid) @ axis @ solid.vertices.T, axis=1),
        "ground_height": twin.ground_height + samples["table_shift"],
    }
    for name, shift, place in zip("xyz", SHIFTS, last_seen_pose(twin).position, strict=True):
        columns[f"last_seen_{name}"] = place + samples[shift]
    return {name: _about(x[0], samples.quantiles(x)) for name, x in columns.items()}


def _about(value: float, ends: np.ndarray) -> Interval:
    """The likeliest value can lie in a tail, as at a bound. An interval holds it all the same."""
    return float(min(ends[0], value)), float(max(ends[1], value))
