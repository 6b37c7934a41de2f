"""Make a scene's folder: a bag, and the truth about it."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from monophysics.errors import InputError
from monophysics.evaluation.bag import BASE_FRAME, GROUND_FRAME, MASK_TOPIC, jpeg, write_bag
from monophysics.evaluation.drops import true_squeeze
from monophysics.evaluation.filming import Film
from monophysics.evaluation.materials import SOLD
from monophysics.evaluation.protocols import Recipe, SyntheticScene, draw_scene
from monophysics.evaluation.reference import ARRAYS, BAG, FORMAT_VERSION, FUTURE, VALUES
from monophysics.machine.progress import Progress, silent

RELEASE_TIME = 1_780_000_000.0  # s; as large as a real clock's, which float32 cannot hold
PARTS = (BAG, FUTURE, ARRAYS, VALUES)


def make_scene(
    recipe: Recipe, folder: Path, *, overwrite: bool = False, progress: Progress = silent
) -> dict[str, Any]:
    """Draw, simulate, film and store a scene. Returns what its `truth.json` holds.

    Raises:
        InputError: The recipe cannot be used, or the folder is taken.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for --out.")
    if taken := [name for name in PARTS if (folder / name).exists()]:
        if not _is_generated(folder):
            raise InputError(f"{folder / taken[0]} was not made by `synth`. Choose another --out.")
        if not overwrite:
            raise InputError(f"{folder} holds a scene. Choose another --out, or add --overwrite.")
    progress("Simulating", 0.0)
    scene = draw_scene(recipe)
    values = _describe(scene)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".draft", dir=folder) as name:
        draft = Path(name)
        _record(scene, draft, progress)
        (draft / VALUES).write_text(json.dumps(values, indent=1) + "\n")
        for part in PARTS:
            shutil.rmtree(folder / part, ignore_errors=True)  # a folder cannot be replaced
            if (draft / part).exists():
                (draft / part).replace(folder / part)
    return values


def _is_generated(folder: Path) -> bool:
    try:
        return "seed" in json.loads((folder / VALUES).read_bytes())
    except (OSError, ValueError, TypeError):
        return False


def _record(scene: SyntheticScene, folder: Path, progress: Progress) -> None:
    film = Film(scene.drop.shape, scene.camera, scene.look, scene.recipe.seed)
    truth, studio = scene.truth, scene.recipe.setting == "studio"
    held = np.array([scene.drop.vertices] * 3, np.float32)
    poses = [held] * len(scene.before) + list(scene.filmed[: scene.seen])
    times, rig = np.r_[scene.before, truth.times], scene.rig
    jitter = np.random.default_rng(scene.recipe.seed).normal(0, rig.stamp_jitter, len(times))
    # The release is at RELEASE_TIME on the images' clock, and so earlier on TF's.
    stamps = RELEASE_TIME + times + jitter
    masks: list[np.ndarray] = []

    def shoot(vertices: np.ndarray) -> np.ndarray:
        progress("Filming", min(len(masks) / len(poses), 1.0))
        image, shares = film.shoot(vertices, times[len(masks)])
        masks.append(shares > 127)
        return image

    def frames() -> Iterator[tuple[float, np.ndarray, np.ndarray | None]]:
        for stamp, vertices in zip(stamps, poses, strict=False):
            yield stamp, shoot(vertices), masks[-1] if studio else None

    told = rig.told
    if told.path is not None:
        told = replace(
            told, path=replace(told.path, times=told.path.times + RELEASE_TIME - rig.stamp_delay)
        )
    root = GROUND_FRAME if rig.table_frame else BASE_FRAME
    write_bag(folder / BAG, told if rig.described else None, scene.look.distortion, frames(), root)
    turn, shift = rig.to_told[:3, :3], rig.to_told[:3, 3]
    if studio:
        (folder / FUTURE).mkdir()
        for index in range(scene.seen, len(truth.times)):
            jpeg(shoot(truth.vertices[index])).tofile(folder / FUTURE / f"{index:03d}.jpg")
    np.savez_compressed(
        folder / ARRAYS,
        format_version=FORMAT_VERSION,
        times=RELEASE_TIME + truth.times,
        points_mm=(1000 * (truth.points @ turn.T + shift)).astype(np.float32),
        velocity=truth.velocity @ turn.T,
        mask_times=stamps[: len(masks)],
        masks=np.array(masks),
    )


def _describe(scene: SyntheticScene) -> dict[str, Any]:
    drop, material = scene.drop, scene.drop.material
    rig, told = scene.rig, scene.rig.told
    arguments = ["--ground-frame", GROUND_FRAME] if rig.table_frame and rig.described else []
    if scene.recipe.material in SOLD:
        arguments += ["--mass", f"{material.density * drop.shape.volume:.4g}"]
    else:
        arguments += ["--density", f"{material.density:g}"]
    if scene.recipe.setting == "studio":
        law = "auto" if material.relaxation_time else material.model
        arguments += ["--mask-topic", MASK_TOPIC, "--material", law]
    return {
        "format_version": FORMAT_VERSION,
        "kind": scene.recipe.setting,
        "seed": scene.recipe.seed,
        "shape": drop.shape.name,
        "fps": scene.rate,
        "size": drop.shape.size,
        "arguments": arguments,
        "drops": 1,
        "release_time": RELEASE_TIME,
        "last_frame_time": RELEASE_TIME + scene.truth.times[scene.seen - 1],
        "camera_position": told.position.tolist(),
        "camera_pose": told.pose.tolist(),
        "camera_matrix": told.matrix.tolist(),
        "volume": drop.shape.volume,
        "height": drop.height,
        "angular_velocity": np.asarray(drop.spin).tolist(),
        "resolvable": scene.recipe.material != "hard",
        "rig": {
            "faults": list(scene.recipe.rig),
            "described": rig.described,
            "table_height": float(rig.to_told[2, 3]),
            "readout": rig.camera.readout * rig.camera.height,
            "exposure": scene.look.exposure,
            "clock_offset": rig.stamp_delay,
        },
        **asdict(material),
        "slow_modulus": material.slow_modulus,
    } | ({"squeeze": true_squeeze(drop)} if scene.recipe.material in SOLD else {})
