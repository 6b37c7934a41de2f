"""An estimate's folder: writing it and reading it back. `docs/results.md` describes the files."""

import json
import logging
import math
import secrets
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from monophysics.errors import InputError
from monophysics.machine.atomic import replacing
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Trajectory, Twin
from monophysics.records.material import Material
from monophysics.records.rig import RigEstimate
from monophysics.records.samples import Samples
from monophysics.records.solid import Solid
from monophysics.records.units import Interval
from monophysics.results.squeeze_file import squeeze_json

FORMAT_VERSION = 1
RESULT = "result.json"
TRAJECTORY = "trajectory.npz"
SOLID = "solid.npz"
SAMPLES = "samples.npz"
GAUSSIANS = "gaussians.ply"
REPORT = "report.html"
MUJOCO = "mujoco.xml"
PICK = "pick.json"
PREDICTION = "prediction.json"
PLACE = "place.json"
COMPANIONS = (TRAJECTORY, SOLID, SAMPLES, GAUSSIANS, PICK, REPORT)  # written with `result.json`

_HEAD = ("status", "message", "stamp", "frame_id", "stage", "final", "seconds")
_MATERIAL = tuple(field.name for field in fields(Material))
# These may be null, or missing from a result of the first release.
_OPTIONAL = ("yield_stress", "loss_factor", "relaxation_time", "buckling_stress", "air_drag")
_NULL_WHEN_FAILED = (
    *("material_model", *_MATERIAL, "density_assumed", "volume", "mass", "residual"),
    *("position", "initial_velocity", "angular_velocity", "last_seen", "rest", "ground_height"),
    *("rig", "forecast", "slow_modulus", "hollow", "thickness_doubt", "stiffness_spread"),
)


def save_estimate(
    estimate: Estimate, folder: str | Path, clip: Clip | None = None, *, overwrite: bool = False
) -> None:
    """Write an estimate's files into `folder`, which is made if need be.

    The data files are written in full before the first takes its place, `result.json` last.

    Args:
        estimate: What to store. It replaces an earlier, not final estimate of the same drop.
        folder: The drop's folder.
        clip: The fitted clip. With it, `report.html` is written too.
        overwrite: Replace any earlier result.

    Raises:
        InputError: The folder holds another result.
        OSError: The disk is full or read-only.
    """
    folder = Path(folder)
    if not overwrite and (folder / RESULT).exists():
        earlier = read_result(folder)
        if earlier.get("final", True) or earlier.get("stamp") != estimate.stamp:
            raise InputError(f"{folder} already holds a result. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    twin, revision = estimate.twin, secrets.token_hex(8)
    stale = set(COMPANIONS)
    with ExitStack() as drafts:  # they take their places in reverse order

        def draft(name: str) -> Path:
            stale.discard(name)
            return drafts.enter_context(replacing(folder / name))

        record = describe(estimate) | {"revision": revision}
        draft(RESULT).write_text(json.dumps(record, indent=2, allow_nan=False) + "\n")
        if estimate.pick is not None:
            draft(PICK).write_text(squeeze_json(estimate.pick, estimate))
        if twin is not None:
            _save_arrays(draft(TRAJECTORY), revision=revision, **_arrays(twin.trajectory))
            colours = {} if twin.colours is None else {"colours": twin.colours}
            _save_arrays(draft(SOLID), revision=revision, **vars(twin.solid), **colours)
            if twin.samples is not None:
                _save_arrays(draft(SAMPLES), revision=revision, **twin.samples.as_arrays())
            if twin.gaussians is not None:
                from monophysics.shape.ply import write_ply

                write_ply(twin.gaussians, draft(GAUSSIANS))
    for name in stale:
        (folder / name).unlink(missing_ok=True)
    if clip is not None:
        save_report(estimate, clip, folder)


def load_estimate(folder: str | Path) -> Estimate:
    """Read an estimate back from a drop's folder, its `result.json`, or a folder with one drop.

    Raises:
        InputError: There is no result, or it is damaged or of a newer format.
    """
    folder = find_result(folder)
    record = read_result(folder)
    with reading(folder):
        return Estimate(
            **{key: record[key] for key in _HEAD},
            warnings=tuple(record["warnings"]),
            twin=None if record["material_model"] is None else _load_twin(folder, record),
        )


def is_finished(folder: Path, with_pick: bool) -> bool:
    """Whether a folder holds a final result that opens whole, `with_pick` if it gives a force."""
    try:
        estimate = load_estimate(folder)
        if with_pick and estimate.status in ("ok", "too_stiff"):
            read_record(folder / PICK)
    except InputError:
        return False
    return estimate.final


def save_trajectory(trajectory: Trajectory, path: Path) -> None:
    """Write a `trajectory.npz` on its own."""
    with replacing(path) as draft:
        _save_arrays(draft, **_arrays(trajectory))


def save_record(record: Mapping[str, Any], path: Path) -> None:
    """Write plain values and arrays as JSON, with the format's version."""
    with replacing(path) as draft:
        plain = _plain({"format_version": FORMAT_VERSION, **record})
        draft.write_text(json.dumps(plain, indent=2) + "\n")


def find_result(path: str | Path) -> Path:
    """The drop's folder that `path` stands for: itself, a file's, or the only one within."""
    path = Path(path)
    folder = path.parent if path.is_file() and path.name == RESULT else path
    if (folder / RESULT).is_file():
        return folder
    inside = sorted(found.parent for found in folder.glob(f"*/{RESULT}"))
    if len(inside) > 1:
        raise InputError(f"{path} holds {len(inside)} results. Name one, such as {inside[0]}.")
    if not inside:
        raise InputError(f"{path} has no {RESULT}. Name a drop_NNN folder written by `estimate`.")
    return inside[0]


def read_result(folder: Path) -> dict[str, Any]:
    """The contents of a folder's `result.json`."""
    return read_record(folder / RESULT)


def read_record(path: Path) -> dict[str, Any]:
    """The inverse of `save_record`."""
    with reading(path):
        record: dict[str, Any] = json.loads(path.read_bytes())
        _check_version(record["format_version"], path)
        return record


def describe(estimate: Estimate) -> dict[str, Any]:
    """What `result.json` holds, as plain Python values. Numbers that are not finite are None."""
    record: dict[str, Any] = {"format_version": FORMAT_VERSION}
    record |= {key: getattr(estimate, key) for key in _HEAD} | {"warnings": estimate.warnings}
    twin = estimate.twin
    if twin is None:
        record |= dict.fromkeys(_NULL_WHEN_FAILED)
        record |= {"intervals": {}, "geometry_intervals": {}}
        return _plain(record | {"unconstrained": [], "convergence": []})
    from monophysics.prediction.forecast import forecast_of
    from monophysics.records.pose import last_seen_pose, rest  # SciPy is slow to import

    forecast = forecast_of(twin)
    record |= {"material_model": twin.material.model, **asdict(twin.material)}
    record |= {
        "slow_modulus": twin.material.slow_modulus,
        "hollow": twin.hollow,
        "thickness_doubt": twin.thickness_doubt,
        "stiffness_spread": twin.stiffness_spread,
        "density_assumed": twin.density_assumed,
        "volume": twin.solid.volume,
        "mass": twin.solid.volume * twin.material.density,
        "intervals": twin.intervals,
        "geometry_intervals": twin.geometry_intervals,
        "unconstrained": twin.unconstrained,
        "residual": twin.residual,
        "position": twin.solid.centre,
        "initial_velocity": twin.initial_velocity,
        "angular_velocity": twin.angular_velocity,
        "last_seen": asdict(last_seen_pose(twin)) | {"stamp": twin.last_seen},
        "rest": asdict(rest(twin)),
        "forecast": forecast and {k: x for k, x in vars(forecast).items() if k.startswith("rest_")},
        "ground_height": twin.ground_height,
        "rig": twin.rig and asdict(twin.rig) | {"tilt": twin.rig.tilt},
        "has_gaussians": twin.gaussians is not None,
        "has_samples": twin.samples is not None,
        "convergence": twin.convergence,
    }
    return _plain(record)


def save_report(estimate: Estimate, clip: Clip, folder: Path) -> None:
    """Write the page beside stored numbers. One that cannot be made is logged, and ends no fit."""
    try:
        from monophysics.results.report.page import report_html

        page = report_html(estimate, clip, "/".join(folder.absolute().parts[-2:]))
        with replacing(folder / REPORT) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
    except Exception as error:
        logging.getLogger(__name__).warning("Could not write %s: %r", folder / REPORT, error)


def _load_twin(folder: Path, record: dict[str, Any]) -> Twin:
    gaussians = None
    if record["has_gaussians"]:
        from monophysics.shape.ply import read_ply

        gaussians = read_ply(folder / GAUSSIANS)
    spread, samples = record.get("stiffness_spread"), None
    if record.get("has_samples"):
        with _opened(folder / SAMPLES, record["revision"]) as stored:
            samples = Samples.of_arrays(stored)
    with _opened(folder / SOLID, record["revision"]) as stored:
        colours = stored.get("colours")
    return Twin(
        material=_load_material(record),
        intervals=_load_intervals(record["intervals"]),
        unconstrained=tuple(record["unconstrained"]),
        density_assumed=record["density_assumed"],
        solid=_load_arrays(Solid, folder / SOLID, record["revision"]),
        initial_velocity=np.array(record["initial_velocity"], dtype=float),
        angular_velocity=np.array(record["angular_velocity"], dtype=float),
        trajectory=_load_arrays(Trajectory, folder / TRAJECTORY, record["revision"]),
        last_seen=record["last_seen"]["stamp"],
        residual=math.inf if record["residual"] is None else record["residual"],
        convergence=tuple(math.inf if step is None else step for step in record["convergence"]),
        gaussians=gaussians,
        ground_height=float(record["ground_height"]),
        rig=_load_rig(record["rig"]) if record.get("rig") else None,
        thickness_doubt=record.get("thickness_doubt"),
        stiffness_spread=None if spread is None else float(spread),
        hollow=bool(record.get("hollow")),
        geometry_intervals=_load_intervals(record.get("geometry_intervals", {})),
        samples=samples,
        colours=colours,
    )


def _load_intervals(stored: dict[str, Any]) -> dict[str, Interval]:
    return {name: (low, high) for name, (low, high) in stored.items()}


def _load_material(record: dict[str, Any]) -> Material:
    given = (key for key in _MATERIAL if key not in _OPTIONAL or record.get(key) is not None)
    return Material(**{key: float(record[key]) for key in given})


def _load_rig(stored: dict[str, Any]) -> RigEstimate:
    values = {field.name: np.array(stored[field.name], float) for field in fields(RigEstimate)}
    plain: dict[str, Any] = {name: x if x.ndim else float(x) for name, x in values.items()}
    return RigEstimate(**plain)


def _arrays(trajectory: Trajectory) -> dict[str, Any]:
    return {
        "times": np.asarray(trajectory.times, np.float64),
        "positions": np.asarray(trajectory.positions, np.float32),
        "surface": np.asarray(trajectory.surface, np.float32),
    } | ({} if trajectory.centre_samples is None else {"centre_samples": trajectory.centre_samples})


def _save_arrays(path: Path, **arrays: Any) -> None:
    np.savez(path, format_version=FORMAT_VERSION, **arrays)


def _load_arrays(kind: type, path: Path, revision: str) -> Any:
    with _opened(path, revision) as stored:
        return kind(**{one.name: stored[one.name] for one in fields(kind) if one.name in stored})


@contextmanager
def _opened(path: Path, revision: str) -> Iterator[Mapping[str, np.ndarray]]:
    with reading(path), path.open("rb") as file, np.load(file) as stored:
        _check_version(int(stored["format_version"]), path)
        if str(stored["revision"]) != revision:
            raise InputError(
                f"{path} belongs to another fit than {RESULT}. If a fit is writing there, "
                "try again; otherwise estimate the drop anew."
            )
        yield stored


def _check_version(version: object, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads {FORMAT_VERSION}. "
            "Update monophysics."
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what a missing or damaged file raises into an `InputError` that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (KeyError, TypeError, ValueError, AttributeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged ({error!r:.80}). Estimate the drop anew.") from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
