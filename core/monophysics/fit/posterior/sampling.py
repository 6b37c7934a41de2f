"""Samples of the posterior: Laplace's approximation about each minimum, by its probability."""

from dataclasses import replace

import numpy as np

from monophysics.fit.posterior.model_error import with_model_error
from monophysics.fit.problem.blocks import DENSITY, relaxation_time
from monophysics.fit.problem.candidate import Fit, WeightedFit
from monophysics.fit.problem.problem import Problem
from monophysics.records.estimate import Twin
from monophysics.records.pose import last_seen_pose
from monophysics.records.samples import (
    MATERIAL,
    RADII,
    SHIFTS,
    STRESSES,
    Columns,
    Samples,
    paired,
    principal_radii,
)
from monophysics.shape.sampling import enclosed_volume, vertex_areas
from monophysics.shape.space import MAX_MODES

PAIRS, MIN_PAIRS = 300, 10  # over all minima, and of each
MIN_WEIGHT = 0.01  # a less likely minimum moves no quantile
DIFFERENCE_STEP = 0.01  # of a mode, for the slope of ln volume


def draw_samples(
    problem: Problem,
    modes: list[WeightedFit],
    twin: Twin,
    last_covariance: np.ndarray,
    source: int,
) -> Samples:
    """About the `twin` of the first of `modes`.

    `last_covariance` (3, 3) is that of its last seen centre, were its size and the rig right, m^2.
    `source` stands for the drop.
    """
    rng, best = np.random.default_rng(0), modes[0].fit
    parts, weights = [_columns(problem, best, best.vector[None], best)], [np.zeros(1)]
    for mode in modes[:1] + [mode for mode in modes[1:] if mode.weight > MIN_WEIGHT]:
        pairs = max(round(PAIRS * mode.weight), MIN_PAIRS)
        columns = _columns(problem, mode.fit, _vectors(mode.fit, pairs, rng), best)
        if np.isnan(columns["relaxation_time"]).all():
            columns["relaxation_time"][::2] = _impact_time(mode.fit)  # a real body may relax
        parts.append(columns)
        weights.append(np.full(2 * pairs, mode.weight / pairs))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["table_shift"] -= columns["table_shift"][0]

    assert twin.rig is not None, "a fitted twin has its rig"
    eye, total = twin.rig.camera_pose[:3, 3], np.concatenate(weights)
    farther = columns.pop("log_range") - parts[0]["log_range"]
    samples = Samples(total / total.sum(), columns, {}, np.array([source]))
    samples, misjudged = with_model_error(samples, best, rng)
    misjudged += problem.rig.focal * paired(rng.normal(size=len(samples) // 2))
    own = rng.multivariate_normal(np.zeros(3), last_covariance, len(samples) // 2, method="eigh")
    shifts = np.outer(farther + misjudged, last_seen_pose(twin).position - eye) + paired(own)
    columns = samples.columns | dict(zip(SHIFTS, shifts.T, strict=True))
    if problem.rig.height:
        columns["table_shift"] += misjudged * (twin.ground_height - eye[2])
    return replace(samples, columns=columns)


def _vectors(fit: Fit, pairs: int, rng: np.random.Generator) -> np.ndarray:
    assert fit.covariance is not None, "only a descent gives a covariance"
    free = np.flatnonzero(np.diag(fit.covariance))
    covariance = fit.covariance[np.ix_(free, free)]
    stds = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(stds, stds)
    draws = rng.multivariate_normal(0 * stds, correlation, pairs, method="eigh") * stds
    vectors = np.tile(fit.vector, (2 * pairs, 1))
    vectors[:, free] += paired(draws)[1:]
    return vectors.clip(fit.model.prior.low, fit.model.prior.high)


def _columns(problem: Problem, fit: Fit, vectors: np.ndarray, best: Fit) -> Columns:
    """What `vectors` (B, P) of a fit stand for, with each body's `log_range` from the camera."""
    space, values, ones = fit.model.space, problem.parameters.values(vectors), np.ones(len(vectors))
    scales, own = np.exp(values["scale"]), space.surface(fit["shape"])
    surfaces = space.carry(space.vertices, space.modes, 0 * fit["shape"], values["shape"])
    volume = enclosed_volume(own, space.faces)
    steps = [
        enclosed_volume(space.surface(fit["shape"] + DIFFERENCE_STEP * axis), space.faces)
        for axis in np.eye(MAX_MODES)
    ]
    volumes = (
        volume
        * scales**3
        * np.exp(
            (values["shape"] - fit["shape"]) @ np.log(np.divide(steps, volume)) / DIFFERENCE_STEP
        )
    )
    radii = principal_radii(surfaces, vertex_areas(own, space.faces))[0] * scales[:, None]
    materials = fit.model.materials(vectors)
    columns = {name: materials.get(name, ones * np.nan) for name in MATERIAL}
    columns["density"] = (
        problem.mass / volumes if problem.mass else ones * (problem.density or DENSITY)
    )
    for name in STRESSES:
        columns[name] = columns[name] * columns["density"] / DENSITY
    columns |= dict(zip(RADII, radii.T, strict=True))
    return columns | {
        "volume": volumes,
        "creep": ones,
        "stiffening": ones * _stiffening(fit, best),
        "table_shift": values["table"].copy(),
        "log_range": values["scale"],
    }


def _stiffening(fit: Fit, best: Fit) -> float:
    """Another body that bounces alike is about as stiff for its mass, whatever its modulus."""
    if fit.model.space is best.model.space or fit.model.law != best.model.law:
        return 1.0
    lighter = best.volume / fit.volume
    return float(np.exp(2 * (best["wave"] - fit["wave"])) / lighter)


def _impact_time(fit: Fit) -> float:
    values = fit.model.parameters.values(fit.vector)
    return float(relaxation_time(values, fit.model.width * np.exp(fit["scale"])))
