"""Compare the masks of captured clips with the true ones.

    scripts/benchmark masks SCENE... [--own-masks]

A scene is a folder with `bag/`, `truth.json` and `truth.npz` (`mask_times`, and `masks` in the raw
images' pixels). The edge offset is the excess of area over the outline's length: positive where
masks are too large.
"""

import argparse
import json
import time
from pathlib import Path

import cv2
import numpy as np

from monophysics.capture.camera.calibration import Lens, from_camera_info
from monophysics.capture.io.replay import read_messages
from monophysics.capture.sources import read_drops
from monophysics.records.clip import Clip
from monophysics.settings.capture import CaptureSettings

MIN_SHARE = 0.1
"""Frames that show less than this share of the object are not scored."""


def scene_settings(scene: Path, own_masks: bool) -> CaptureSettings:
    arguments = json.loads((scene / "truth.json").read_text())["arguments"]
    flags = dict(zip(arguments[::2], arguments[1::2], strict=True))
    mask_topic = "" if own_masks else flags.get("--mask-topic", "")
    return CaptureSettings(ground_frame=flags.get("--ground-frame", ""), mask_topic=mask_topic)


def true_masks(scene: Path, clip: Clip) -> np.ndarray:
    """(T, H, W) true coverage from 0 to 1, as the clip's camera sees it."""
    messages = read_messages(scene / "bag", CaptureSettings())
    info = from_camera_info(next(m.message for m in messages if m.role == "camera_info"), "")
    lens: Lens = info.lens(*info.size, rectified=False)
    where = lens.source_pixels(clip.camera.matrix, clip.camera.width, clip.camera.height)
    with np.load(scene / "truth.npz") as truth:
        nearest = np.abs(truth["mask_times"] - clip.times[:, None]).argmin(axis=1)
        masks = truth["masks"][nearest]
    x, y = where[..., 0], where[..., 1]
    return np.array([cv2.remap(mask.astype("f4"), x, y, cv2.INTER_LINEAR) for mask in masks])


def compare(clip: Clip, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each scored frame's intersection over union, and its signed edge offset in px."""
    overlaps, offsets = [], []
    least = MIN_SHARE * truth.sum(axis=(1, 2)).max()
    for mask, true in zip(clip.masks, truth, strict=True):
        if true.sum() < least:
            continue
        ours, theirs = mask > 127, true > 0.5
        overlaps.append((ours & theirs).sum() / (ours | theirs).sum())
        outlines = cv2.findContours(theirs.view("u1"), cv2.RETR_LIST, cv2.CHAIN_APPROX_TC89_L1)[0]
        length = sum(cv2.arcLength(outline, True) for outline in outlines)
        offsets.append((mask.sum() / 255 - true.sum()) / length)
    return np.array(overlaps), np.array(offsets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="+", type=Path)
    parser.add_argument("--own-masks", action="store_true", help="ignore a scene's mask topic")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    print(f"{'scene':20}{'frames':>8}{'IoU':>8}{'worst':>8}{'edge px':>9}{'CPU s':>8}")
    rows = []
    for scene in options.scenes:
        began = time.process_time()
        outcomes = list(read_drops(scene / "bag", scene_settings(scene, options.own_masks)))
        seconds = time.process_time() - began
        for outcome in outcomes:
            if not isinstance(outcome, Clip):
                print(f"{scene.name:20}{outcome.reason:>33}{seconds:8.2f}")
                continue
            overlaps, offsets = compare(outcome, true_masks(scene, outcome))
            rows.append(
                (len(outcome.times), overlaps.mean(), overlaps.min(), offsets.mean(), seconds)
            )
            print(_row(scene.name, *rows[-1]), flush=True)
    if rows:
        print(_row("mean", *np.mean(rows, axis=0)))


def _row(name: str, frames: float, mean: float, worst: float, edge: float, seconds: float) -> str:
    return f"{name:20}{frames:8.0f}{mean:8.3f}{worst:8.3f}{edge:+9.2f}{seconds:8.2f}"


if __name__ == "__main__":
    main()
