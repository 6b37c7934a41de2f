"""One scene's results against its truth. `docs/development.md` defines the columns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from monophysics.errors import InputError
from monophysics.evaluation import metrics
from monophysics.evaluation.reference import FUTURE, Reference
from monophysics.grasping.planning import squeeze
from monophysics.records.camera import Camera
from monophysics.records.estimate import Estimate, Twin
from monophysics.records.material import GRAVITY
from monophysics.records.units import Interval
from monophysics.results import files

STAMP_SLACK = 1e-3  # s by which two records of one frame's stamp may differ
EMD_FRAMES = 8
MISSED_YIELD = 1.0  # decades of error, when a plastic body is called elastic
UNBOUNDED_WIDTH = 3.0  # decades, for an interval without an end

ImageDistance = Callable[[np.ndarray, np.ndarray], float]


@dataclass
class Score:
    """How one scene came out.

    Attributes:
        name: The scene's.
        problem: How the verdict is wrong, or why it could not be scored in full; else empty.
        values: The columns that apply to it.
        truths: The true values behind the parameter errors, for the best constant guess.
    """

    name: str
    problem: str = ""
    values: dict[str, float] = field(default_factory=dict)
    truths: dict[str, np.ndarray] = field(default_factory=dict)


def score_scene(reference: Reference, folder: Path, lpips: ImageDistance | None = None) -> Score:
    """Score the results in `folder`, which `monophysics estimate` wrote for the scene's bag.

    A wrong verdict is a problem, but its numbers are still scored, so that it counts in the means.
    """
    score, happened = Score(reference.name), reference.values["drops"]
    drops = sorted(path.parent for path in folder.glob(f"drop_*/{files.RESULT}"))
    if len(drops) != happened:
        score.problem = f"Drops reported: {len(drops)}; drops that happened: {happened}."
    if drops and happened:
        try:
            _score_drop(score, reference, drops[0], lpips)
        except InputError as error:
            score.problem = score.problem or str(error)
    return score


def _score_drop(
    score: Score, reference: Reference, drop: Path, lpips: ImageDistance | None
) -> None:
    estimate, truth = files.load_estimate(drop), reference.values
    twin, right = estimate.twin, "ok" if truth["resolvable"] else "too_stiff"
    score.values["seconds"] = estimate.seconds
    if estimate.status != right:
        score.problem = score.problem or f"{estimate.status}, not {right}: {estimate.message}"
    elif not estimate.final:
        score.problem = score.problem or "The fit was stopped before its final estimate."
    if twin is None:
        return
    if not truth["resolvable"]:
        low, high = twin.intervals.get("youngs_modulus", (None, None))
        if high is not None or not 0 < (low or 0) <= truth["youngs_modulus"]:
            raise InputError(f"The modulus's interval, {low} to {high}, is no true lower bound.")
        return
    if not np.isfinite(twin.trajectory.positions).all():
        raise InputError("The trajectory is not finite.")
    predict = partial(_at, twin.trajectory.times, twin.trajectory.positions)
    if not reference.simulated:
        score.values["centre"] = _centre_in_image(reference, predict)
        return
    _score_material(score, reference, twin)
    if "squeeze" in truth and estimate.status == "ok":
        score.values |= force_columns(estimate, truth["squeeze"])
    if not truth.get("rig", {}).get("described", True):
        # With no TF, the result is in a frame of its own.
        score.values["volume"] = abs(twin.solid.volume / truth["volume"] - 1)
        return
    _score_motion(score, reference, estimate, twin)
    if twin.gaussians is not None and (reference.folder / FUTURE).is_dir():
        from monophysics.evaluation.frames import frame_pairs  # needs torch

        pairs = frame_pairs(reference, drop, twin, predict)
        for name, measure in (("psnr", metrics.psnr), ("ssim", metrics.ssim), ("lpips", lpips)):
            if measure and pairs:
                score.values[name] = float(np.mean([measure(*pair) for pair in pairs]))


def force_columns(estimate: Estimate, true: dict[str, Any]) -> dict[str, float]:
    """Those of an `ok` estimate's squeeze, against a `true_squeeze`."""
    found, actual = squeeze(estimate, travel=true["travel"][-1]), np.array(true["force"])
    curves = np.array([found.force, found.force_low, found.force_high])
    force, low, high = (np.interp(true["travel"], found.travel, curve) for curve in curves)
    return {
        "force": float(np.abs(np.log10(force / actual)).mean()),
        "f_covered": float(np.mean((low <= actual) & (actual <= high))),
        "f_width": float(np.log10(high / low).mean()),
    }


def _score_material(score: Score, reference: Reference, twin: Twin) -> None:
    truth, material = reference.values, twin.material

    def covered(name: str) -> float:
        low, high = twin.intervals.get(name, (np.inf, None))
        return float((low is None or low <= truth[name]) and (high is None or truth[name] <= high))

    modulus: Interval = twin.intervals.get("youngs_modulus", (None, None))
    score.truths |= {"log_E": np.log10(truth["youngs_modulus"]), "nu": truth["poisson_ratio"]}
    score.values |= {
        "log_E": abs(np.log10(material.youngs_modulus / truth["youngs_modulus"])),
        "nu": abs(material.poisson_ratio - truth["poisson_ratio"]),
        "model": float(bool(material.yield_stress) == bool(truth["yield_stress"])),
        "covered": covered("youngs_modulus"),
        "width": np.log10(modulus[1] / modulus[0])
        if modulus[0] and modulus[1]
        else UNBOUNDED_WIDTH,
        "covered_nu": covered("poisson_ratio"),
    }
    if truth.get("relaxation_time"):
        score.values["log_slow"] = abs(np.log10(material.slow_modulus / truth["slow_modulus"]))
    if true_yield := truth["yield_stress"]:
        found = material.yield_stress
        score.truths["log_yield"] = np.log10(true_yield)
        score.values["log_yield"] = abs(np.log10(found / true_yield)) if found else MISSED_YIELD
        score.values["covered_yield"] = covered("yield_stress")


def _score_motion(score: Score, reference: Reference, estimate: Estimate, twin: Twin) -> None:
    truth, times = reference.values, reference.array("times")
    size, start = truth["size"], max(estimate.stamp, times[0])
    camera = np.array(truth["camera_position"])
    # Positions are in object sizes, from the camera.
    points = (reference.array("points_mm").astype(float) / 1000 - camera) / size

    def predict(time: float) -> np.ndarray:
        return (_at(twin.trajectory.times, twin.trajectory.positions, time) - camera) / size

    velocity = twin.initial_velocity - np.array([0, 0, GRAVITY * (start - estimate.stamp)])
    score.truths["v0"] = _at(times, reference.array("velocity"), start)
    first, true_first = predict(start), _at(times, points, start)
    scale = float(np.linalg.norm(first.mean(axis=0)) / np.linalg.norm(true_first.mean(axis=0)))
    score.values |= {
        "v0": np.abs(velocity - score.truths["v0"]).mean(),
        "distance": abs(scale - 1),
        "volume": abs(twin.solid.volume / truth["volume"] - 1),
        "shape": metrics.chamfer(first / scale, true_first),
    }
    future = np.flatnonzero(times > truth["last_frame_time"] + STAMP_SLACK)
    if pairs := [(predict(times[frame]), points[frame]) for frame in future]:
        few = pairs[:: -(-len(pairs) // EMD_FRAMES)]
        columns = {
            "chamfer": [metrics.chamfer(*pair) for pair in pairs],
            "emd": [metrics.earth_movers_distance(a, twin.solid.volumes, b) for a, b in few],
            "centre": [float(np.linalg.norm(a.mean(axis=0) - b.mean(axis=0))) for a, b in pairs],
        }
        score.values |= {name: float(np.mean(column)) for name, column in columns.items()}


def _centre_in_image(reference: Reference, predict: Callable[[float], np.ndarray]) -> float:
    """Mean distance from the predicted centre to each unseen mask's, in that mask's extents."""
    truth, masks, errors = reference.values, reference.array("masks"), []
    height, width = masks.shape[1:]
    camera = Camera(np.array(truth["camera_matrix"]), width, height, np.array(truth["camera_pose"]))
    for time, mask in zip(reference.array("mask_times"), masks, strict=True):
        if time > truth["last_frame_time"] + STAMP_SLACK and mask.sum() > 1:
            seen = np.argwhere(mask)[:, ::-1]
            offset = camera.project(predict(time).mean(axis=0)) - seen.mean(axis=0)
            errors.append(np.linalg.norm(offset) / np.ptp(seen, axis=0).max())
    if not errors:
        raise InputError("The truth has no mask after the last frame to compare with.")
    return float(np.mean(errors))


def _at(times: np.ndarray, values: np.ndarray, time: float) -> np.ndarray:
    """`values` (T, ...) interpolated to a time within `times` (T,)."""
    if not times[0] - STAMP_SLACK <= time <= times[-1] + STAMP_SLACK:
        raise InputError(
            f"The result and the truth do not both cover the time {time:.3f} s. Check that the "
            "result is of this scene, and fit with a longer fit.horizon."
        )
    after = int(np.clip(np.searchsorted(times, time), 1, len(times) - 1))
    share = (time - times[after - 1]) / (times[after] - times[after - 1])
    return (1 - share) * values[after - 1].astype(float) + share * values[after]
