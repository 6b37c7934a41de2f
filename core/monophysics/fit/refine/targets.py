"""A clip's frames as the losses need them: small crops around the object, at one resolution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np
import torch
from torch import Tensor

from monophysics.errors import UnusableDropError
from monophysics.fit.flow.field import Flow
from monophysics.fit.flow.pairs import MIN_AREA
from monophysics.fit.flow.resampling import masked_blur, resample
from monophysics.records.clip import Clip
from monophysics.render.maps import Crops
from monophysics.render.projection import Splats

CROP_SCALE = 1.2  # a crop's side over the largest mask's
MIN_SIDE = 16  # px
MAX_SIDE = 3.0  # in silhouette widths; a thin object is rendered more coarsely instead
RENDERED_FLOW_ERROR = 0.1  # px, added to the estimator's own uncertainty


@dataclass(frozen=True)
class Targets:
    """T frames, each cropped to n x n pixels of a smaller camera.

    Attributes:
        frames: (T,) their indices in the clip.
        times: (T,) after the clip's first frame, s.
        matrix: (3, 3) the smaller camera's intrinsics, px.
        zoom: Clip pixels for one of its pixels.
        width: Side of a square with the object's usual area, px.
        origins: (T, 2) whole numbers, each crop's first column and row.
        masks: (T, n, n) from 0 to 1; 0 where not seen.
        seen: (T, n, n) 1 where the object would show, 0 where it could be hidden.
        images: (T, n, n, 3) the object over black, from 0 to 1.
    """

    frames: np.ndarray
    times: np.ndarray
    matrix: Tensor
    zoom: float
    width: float
    origins: Tensor
    masks: Tensor
    seen: Tensor
    images: Tensor

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, chosen: Tensor | slice) -> "Targets":
        index = chosen.cpu().numpy() if isinstance(chosen, Tensor) else chosen
        parts = {
            name: getattr(self, name)[chosen] for name in ("origins", "masks", "seen", "images")
        }
        return replace(self, frames=self.frames[index], times=self.times[index], **parts)

    @property
    def crops(self) -> Crops:
        """Where the frames were cropped."""
        return Crops(self.origins, self.masks.shape[2], self.masks.shape[1])

    def crops_around(self, splats: Splats) -> Crops:
        """Crops of the same size that follow the simulated body, wherever it has gone."""
        low, high = splats.means.detach().aminmax(dim=1)
        origins = ((low + high - self.masks.shape[1] + 1) / 2).round()
        return replace(self.crops, origins=origins)

    def on(self, crops: Crops, maps: Tensor) -> Tensor:
        """Maps (T, n, n, ...) that lie on the frames' crops, moved to others. Edges repeat."""
        shifts, steps = crops.origins - self.origins, torch.arange(crops.width, device=maps.device)
        columns, rows = (shifts[..., None] + steps).clamp(0, crops.width - 1).long().unbind(1)
        frames = torch.arange(len(self), device=maps.device)
        return maps[frames[:, None, None], rows[:, :, None], columns[:, None, :]]


@dataclass(frozen=True)
class FlowTargets:
    """The estimated flow at P valid pixels of the targets, ordered by frame.

    Attributes:
        frames: (P,) index into the targets.
        pixels: (P, 2) column and row in the targets' camera.
        vectors: (P, 2) px.
        weights: (P, 2) of the Laplace mixture.
        scales: (P, 2) px.
        ends: (T,) how many of the pixels are in the frames up to each.
    """

    frames: Tensor
    pixels: Tensor
    vectors: Tensor
    weights: Tensor
    scales: Tensor
    ends: np.ndarray

    def within(self, window: int) -> "FlowTargets":
        """Those in the first `window` frames."""
        count = self.ends[window - 1]
        parts = {name: x[:count] for name, x in vars(self).items() if name != "ends"}
        return replace(self, **parts)


def choose_frames(clip: Clip, max_frames: int | None, impact: tuple[float, float]) -> np.ndarray:
    """Up to `max_frames` of the frames that show the object; None takes them all.

    Up to half go to the `impact`, which begins and ends at these times after the first frame, s.
    It alone shows the material. The others are spread evenly.

    Raises:
        UnusableDropError: No frame shows the object.
    """
    frames = np.flatnonzero(_areas(clip) >= MIN_AREA)
    if not len(frames):
        raise UnusableDropError("No frame shows the object. Check the masks, or move closer.")
    if not max_frames or len(frames) <= max_frames:
        return frames
    first, last = np.searchsorted(clip.times[frames] - clip.times[0], impact)
    during = _spread(frames[first : last + 1], max_frames // 2)
    return np.union1d(during, _spread(np.setdiff1d(frames, during), max_frames - len(during)))


def crop_targets(
    clip: Clip, frames: np.ndarray, resolution: float, device: str, fineness: float = 1.0
) -> Targets:
    """Crop `frames` (T,), which show the object, so that it is about `resolution` px wide.

    A smaller one keeps its size. Either is then enlarged by `fineness`.
    """
    areas = _areas(clip)
    boxes = np.array([cv2.boundingRect(clip.masks[frame]) for frame in frames])
    width, longest = math.sqrt(np.percentile(areas[frames], 75)), CROP_SCALE * boxes[:, 2:].max()
    zoom = max(width / resolution, longest / (MAX_SIDE * resolution), 1.0) / fineness
    side = max(math.ceil(longest / zoom) + 2, MIN_SIDE)
    origins = np.round((boxes[:, :2] + (boxes[:, 2:] - 1) / 2) / zoom - (side - 1) / 2)

    crops = []
    for frame, origin in zip(frames, origins, strict=True):
        to_clip = zoom * np.column_stack([np.eye(2), origin])
        seen = resample(_seen(clip, frame), to_clip, side) / 255 if _cut(clip, frame) else 1.0
        mask = resample(clip.masks[frame], to_clip, side) / 255
        image = _over_black(resample(clip.images[frame], to_clip, side) / 255, mask[..., None])
        crops.append((np.minimum(mask, seen), np.broadcast_to(seen, mask.shape), image))
    matrix = np.diag([1 / zoom, 1 / zoom, 1]) @ clip.camera.matrix
    matrix, origins, masks, seen, images = (
        torch.tensor(np.array(part, np.float32), device=device)
        for part in (matrix, origins, *zip(*crops, strict=True))
    )
    times = clip.times[frames] - clip.times[0]
    return Targets(frames, times, matrix, zoom, width / zoom, origins, masks, seen, images)


def flow_targets(
    targets: Targets, references: list[int], estimate: Callable[[int, int], Flow]
) -> FlowTargets:
    """The flow from each target but the first back to its reference, also one of the targets.

    `estimate` takes two of the clip's frames.
    """
    grids, zoom = targets.crops.pixels().cpu().numpy(), targets.zoom
    rows = [np.zeros((0, 9))]
    for index in range(1, len(targets)):
        flow = estimate(int(targets.frames[index]), int(targets.frames[references[index]]))
        at, valid = flow.locate(grids[index] * zoom)
        scales = flow.scales[at] / zoom + RENDERED_FLOW_ERROR
        columns = [np.full(valid.shape, index), grids[index], flow.vectors[at] / zoom]
        rows.append(np.dstack([*columns, flow.weights[at], scales])[valid])
    table = torch.tensor(np.concatenate(rows), dtype=torch.float32, device=targets.masks.device)
    pixels, vectors, weights, spreads = table[:, 1:].split(2, dim=1)
    ends = np.cumsum([len(part) for part in rows])
    return FlowTargets(table[:, 0].long(), pixels, vectors, weights, spreads, ends)


def _areas(clip: Clip) -> np.ndarray:
    return np.array([cv2.sumElems(mask)[0] / 255 for mask in clip.masks])


def _spread(frames: np.ndarray, most: int) -> np.ndarray:
    return frames[np.linspace(0, len(frames) - 1, min(most, len(frames))).round().astype(int)]


def _over_black(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The outline's pixels hold some of the background, so they take their neighbours' colour."""
    pure = mask**8
    return mask * (pure * image + (1 - pure) * masked_blur(image, pure, 1.0))


def _seen(clip: Clip, frame: int) -> np.ndarray:
    return np.where(clip.hidden[frame], np.uint8(0), np.uint8(255))


def _cut(clip: Clip, frame: int) -> bool:
    """Whether the mask meets the image's edge or something that may hide the rest of the object."""
    near = cv2.dilate(clip.masks[frame], np.ones((5, 5), np.uint8)) > 127
    return bool(near[[0, -1]].any() or near[:, [0, -1]].any() or clip.hidden[frame][near].any())
