"""Make the README's animation: a drop, its fitted twin, and the grasp.

monophysics estimate sample/bag --out results --density 1000
scripts/benchmark animation results/drop_000 docs/drop.gif
"""

import argparse
import base64
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

import monophysics
from monophysics.records.rig import lift
from monophysics.records.units import millimetres, quantity
from monophysics.results.report.squeezed import squeezed_picture

SIDE, CAPTION = 280, 26  # px, of each panel
FRAME_TIME, PAUSE = 60, 2000  # ms
SQUEEZE_FRAMES = 12
ORANGE, PAPER = np.array([242, 106, 27]), 245


def panel(picture, caption):
    scale = SIDE / max(picture.shape[:2])
    small = cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    out = np.full((SIDE + CAPTION, SIDE, 3), PAPER, np.uint8)
    top, left = (SIDE - np.array(small.shape[:2])) // 2
    out[top : top + len(small), left : left + small.shape[1]] = small
    font = cv2.FONT_HERSHEY_SIMPLEX
    return cv2.putText(out, caption, (6, SIDE + 18), font, 0.48, (30, 30, 30), 1, cv2.LINE_AA)


def twin_over(image, camera, surface, faces):
    picture = (image * 0.35 + PAPER * 0.65).astype(np.uint8)
    a, b, c = camera.to_optical(surface)[faces].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    lit = normals @ [-0.3, -0.6, -0.74] / (np.linalg.norm(normals, axis=1) + 1e-30)
    corners = np.rint(camera.project(surface)).astype(np.int32)[faces]
    for face in np.argsort(-(a + b + c)[:, 2]):
        cv2.fillConvexPoly(picture, corners[face], (ORANGE * (0.6 + 0.4 * lit[face])).tolist())
    return picture


def between_plates(grasp, faces, step):
    """After this many of the curve's steps. The shapes between its two ends are interpolated."""
    share = grasp.travel[step] / grasp.travel[-1]
    surface = np.array(
        [grasp.surface[0] + k * np.diff(grasp.surface, axis=0)[0] for k in (0, share)]
    )
    address = squeezed_picture(
        replace(grasp, surface=surface, travel=grasp.travel[: step + 1]), faces
    )
    png = np.frombuffer(base64.b64decode(address.partition(",")[2]), np.uint8)
    both = cv2.cvtColor(cv2.imdecode(png, cv2.IMREAD_UNCHANGED), cv2.COLOR_BGRA2RGBA)
    picture = both[:, both.shape[1] // 2 :]
    picture = np.where(picture[..., 3:], picture[..., :3], PAPER).astype(np.uint8)
    force = quantity(grasp.force[step], "N") if step else "0 N"
    return panel(picture, f"Grasp: {force} at {millimetres(grasp.width - grasp.travel[step])}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("drop", type=Path)
    parser.add_argument("out", type=Path)
    options = parser.parse_args()
    estimate, (clip,) = (
        monophysics.load_estimate(options.drop),
        monophysics.read_drops(options.drop),
    )
    twin, grasp = estimate.twin, monophysics.squeeze(estimate, at_rest=True)
    camera = twin.rig.corrected(clip.camera.moved(lift(clip.ground_height)), estimate.stamp)
    faces, frames = twin.solid.faces, []
    waiting = between_plates(grasp, faces, 0)
    caption = f"Twin: {quantity(twin.material.youngs_modulus, 'Pa')}"
    for time, surface in zip(twin.trajectory.times, twin.trajectory.surface, strict=True):
        if time <= twin.last_seen:
            image = clip.images[np.abs(clip.times - time).argmin()]
            fitted = twin_over(image, camera.at(time), surface, faces)
            still = [panel(image, "Video (a simulated scene)"), panel(fitted, caption)]
            frames.append(np.hstack([*still, waiting]))
    for step in np.linspace(0, len(grasp.travel) - 1, SQUEEZE_FRAMES).astype(int):
        frames.append(np.hstack([*still, between_plates(grasp, faces, step)]))
    palette = Image.fromarray(np.vstack(frames[::8])).quantize(96)
    first, *rest = (Image.fromarray(f).quantize(palette=palette, dither=Image.NONE) for f in frames)
    times = [FRAME_TIME] * len(rest) + [PAUSE]
    first.save(options.out, save_all=True, append_images=rest, duration=times, loop=0)


if __name__ == "__main__":
    main()
