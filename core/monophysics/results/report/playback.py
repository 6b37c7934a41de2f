"""What the page's player and charts show, as JSON values. Places are in the clip's pixels."""

import base64
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from monophysics.prediction.forecast import forecast_of
from monophysics.records.clip import Clip
from monophysics.records.estimate import Twin
from monophysics.records.pose import centres
from monophysics.records.rig import lift

MAX_SEEN = 100  # frames; longer clips are thinned, which bounds the page's size
MAX_PREDICTED = 60
MAX_SIDE = 560  # px of a stored frame
JPEG_QUALITY = 80
COLOUR_FRAMES = 12  # from which the surface takes its colours
OVERHANG = 0.35  # clip sizes by which the view may grow to follow the prediction
CLOSE_UP = 1.5  # object sizes across the view that follows it
GRID_LINES = 12  # on each side of the object, half an object size apart
MIN_DEPTH = 0.01  # m in front of the camera
SUBPIXELS = 8  # steps of a stored vertex in a pixel


def playback(twin: Twin | None, clip: Clip) -> dict[str, Any]:
    """The frames to show, and with a twin also its surface, its height and the convergence."""
    seen = _spread(np.arange(len(clip.times)), MAX_SEEN)
    if twin is not None:
        seen = _spread(np.flatnonzero(clip.times >= twin.trajectory.times[0] - 1e-6), MAX_SEEN)
        seen = seen[clip.times[seen] <= twin.last_seen + 1e-6]
    start = float(clip.times[0] if twin is None else twin.trajectory.times[0])
    width, height = clip.camera.width, clip.camera.height
    data: dict[str, Any] = {
        "size": [width, height],
        "view": [0, 0, width, height],
        "times": _rounded(clip.times[seen] - start, 4),
        "images": [_jpeg(clip.images[k]) for k in seen],
        "outlines": [_outline(clip.masks[k]) for k in seen],
    }
    if twin is None:
        return data

    # The twin is in the named frame, and the clip's camera has the table's height taken out.
    camera, times = clip.camera.moved(lift(clip.ground_height)), twin.trajectory.times
    if twin.rig is not None:
        camera = twin.rig.corrected(camera, start)
    clip = replace(
        clip, camera=camera.moved(lift(-twin.ground_height)), ground_height=twin.ground_height
    )
    later = _spread(np.flatnonzero(times > twin.last_seen + 1e-6), MAX_PREDICTED)
    steps = np.concatenate([np.abs(times - clip.times[seen, None]).argmin(axis=1), later])
    # The prediction is seen from where the last frame was.
    views = [camera.at(time) for time in np.minimum(times[steps], twin.last_seen)]
    optical = np.array(
        [view.to_optical(twin.trajectory.surface[k]) for view, k in zip(views, steps, strict=True)]
    )
    depths = np.maximum(optical[..., 2:], MIN_DEPTH)
    pixels = optical[..., :2] / depths @ camera.matrix[:2, :2].T + camera.matrix[:2, 2]
    depth_step = float(depths.max()) / 32767
    packed = np.concatenate([pixels * SUBPIXELS, depths / depth_step], axis=-1)
    path = centres(twin)
    data["times"] += _rounded(times[later] - start, 4)
    data["view"] = _view(pixels[len(seen) - 1 :], width, height)
    data["twin"] = {
        "vertices": _packed(packed.round().clip(-32767, 32767), "<i2"),
        "units": [1 / SUBPIXELS, depth_step],
        "faces": _packed(twin.solid.faces, "<u4"),
        "colours": _packed(_face_colours(twin, clip, seen, optical), "u1"),
        "intrinsics": camera.matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(),
        "grid": _grid(twin, clip.ground_height),
        "poses": _rounded(np.array([view.pose[:3].ravel() for view in views]), 6),
        "table": clip.ground_height,
        "close_up": {
            "centres": _rounded((pixels.min(axis=1) + pixels.max(axis=1)) / 2, 1),
            "side": CLOSE_UP * float(np.ptp(pixels[: len(seen)], axis=1).max()),
        },
        "splats": None,
        "spread": _ensemble(twin, steps[len(seen) - 1 :]),
        "height": {
            "times": _rounded(times - start, 4),
            "centre": _rounded(path[:, 2] - clip.ground_height, 5),
            "lowest": _rounded(twin.trajectory.surface[..., 2].min(1) - clip.ground_height, 5),
            "seen": [
                _seen_height(clip, k, view.to_optical(path[step])[2])
                for k, step, view in zip(seen, steps, views, strict=False)
            ],
        },
        "convergence": [step for step in _rounded(np.array(twin.convergence), 6) if step > 0],
    }
    if twin.gaussians is not None:
        from monophysics.results.report.splats import splat_frames  # needs torch and Taichi

        data["twin"]["splats"] = [
            {"box": box, "image": _data_url(cv2.cvtColor(image, cv2.COLOR_RGBA2BGRA), "png")}
            for box, image in splat_frames(twin, views, steps)
        ]
    return data


def _ensemble(twin: Twin, steps: np.ndarray) -> dict[str, Any] | None:
    """At some of the trajectory's `steps`: each simulation's centre, their mean and its radius."""
    paths, forecast = twin.trajectory.centre_samples, forecast_of(twin)
    if paths is None or forecast is None:
        return None
    own = np.searchsorted(forecast.times, twin.trajectory.times[steps])
    parts = {
        "paths": paths[:, steps],
        "centres": forecast.centres[own],
        "radii": forecast.radii[own],
    }
    return {name: _rounded(values, 4) for name, values in parts.items()}


def _spread(indices: np.ndarray, most: int) -> np.ndarray:
    picks = np.linspace(0, len(indices) - 1, min(len(indices), most))
    return indices[picks.round().astype(int)]


def _rounded(values: np.ndarray, decimals: int) -> list[Any]:
    return np.nan_to_num(values.astype(float), posinf=0.0).round(decimals).tolist()


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _data_url(image: np.ndarray, kind: str) -> str:
    options = [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY] if kind == "jpeg" else []
    encoded = cv2.imencode(f".{kind}", image, options)[1]
    return f"data:image/{kind};base64,{_packed(encoded, 'u1')}"


def _jpeg(image: np.ndarray) -> str:
    scale = MAX_SIDE / max(image.shape)
    if scale < 1:
        kind = cv2.INTER_LINEAR if scale > 0.5 else cv2.INTER_AREA
        image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=kind)
    return _data_url(cv2.cvtColor(image, cv2.COLOR_RGB2BGR), "jpeg")


def _outline(mask: np.ndarray) -> str:
    """An SVG path along the mask's edge, traced at twice its resolution."""
    left, top, width, height = cv2.boundingRect(mask)
    if width == 0:
        return ""
    fine = cv2.resize(np.pad(mask[top : top + height, left : left + width], 1), None, fx=2, fy=2)
    contours = cv2.findContours((fine > 127).view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    loops = [
        (cv2.approxPolyDP(loop, 0.8, True)[:, 0] - 0.5) / 2 + [left - 1, top - 1]
        for loop in contours[0]
    ]
    return "".join("M" + " ".join(f"{x:g},{y:g}" for x, y in loop) + "Z" for loop in loops)


def _view(pixels: np.ndarray, width: int, height: int) -> list[float]:
    """Left, top, width and height of a window on the clip and on the twin's path near it."""
    size, points = np.array([width, height]), pixels.reshape(-1, 2)
    reach = OVERHANG * size.max()
    low = np.clip(points.min(axis=0), -reach, 0)
    high = np.clip(points.max(axis=0), size, size + reach)
    return _rounded(np.concatenate([low, high - low]), 0)


def _face_colours(twin: Twin, clip: Clip, frames: np.ndarray, optical: np.ndarray) -> np.ndarray:
    """(F, 3) each face's colour in the frame that sees it most squarely; the mean if none does."""
    colours, best = np.full((len(twin.solid.faces), 3), 170.0), np.zeros(len(twin.solid.faces))
    for index in _spread(np.arange(len(frames)), COLOUR_FRAMES):
        a, b, c = optical[index][twin.solid.faces.T]
        normals, middles = np.cross(b - a, c - a), (a + b + c) / 3
        lengths = np.linalg.norm(normals, axis=1) * np.linalg.norm(middles, axis=1)
        facing = -np.einsum("fk,fk->f", normals, middles) / (lengths + 1e-30)
        pixels = clip.camera.project(clip.camera.to_ground(middles)).round().astype(int)
        x, y = np.clip(pixels, 0, [clip.camera.width - 1, clip.camera.height - 1]).T
        inside = (clip.masks[frames[index], y, x] > 250) & (x == pixels[:, 0]) & (y == pixels[:, 1])
        better = inside & (facing > best)
        colours[better], best[better] = clip.images[frames[index], y, x][better], facing[better]
    if best.any():
        colours[best == 0] = colours[best > 0].mean(axis=0)
    return colours


def _grid(twin: Twin, table: float) -> list[Any]:
    """Short lines on the table around the object, each as its two ends in the ground frame, m."""
    spacing = np.ptp(twin.solid.vertices, axis=0).max() / 2
    ticks = np.arange(-GRID_LINES, GRID_LINES + 1) * spacing
    x, y = np.meshgrid(ticks + twin.solid.centre[0], ticks + twin.solid.centre[1])
    nodes = np.stack([x, y, np.full_like(x, table)], axis=-1)
    pairs = [np.stack([n[:-1], n[1:]], axis=2) for n in (nodes, nodes.swapaxes(0, 1))]
    return _rounded(np.concatenate(pairs).reshape(-1, 2, 3), 4)


def _seen_height(clip: Clip, frame: int, depth: float) -> float | None:
    """Height above the table, in m, of the mask's centre at `depth`; None if it is cut off."""
    mask = clip.masks[frame]
    left, top, width, height = cv2.boundingRect(mask)
    right, bottom = left + width, top + height
    if min(left, top, width) == 0 or right == mask.shape[1] or bottom == mask.shape[0]:
        return None
    if clip.hidden[frame, top - 1 : bottom + 1, left - 1 : right + 1].any():
        return None
    moments = cv2.moments(mask[top:bottom, left:right])
    pixel = np.array([moments["m10"], moments["m01"]]) / moments["m00"] + [left, top]
    return round(
        float(clip.camera.at(clip.times[frame]).to_ground(depth * clip.camera.rays(pixel))[2]), 5
    )
