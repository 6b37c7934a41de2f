"""Random crops of a drop, with everything that spoils a mask. Lengths are in the crop's px."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from monophysics.capture.segmentation.network import SIDE, Template, network_input
from training.segmenter.sprites import (
    EXTENT,
    SPRITE,
    Lighting,
    draw_holder,
    draw_object,
    pressed,
    shaded,
)
from training.segmenter.textures import (
    any_colour,
    colour_near,
    log_uniform,
    noise,
    room,
    skin_colour,
    surface,
)

_ROWS, _COLUMNS = np.mgrid[:SIDE, :SIDE].astype(np.float32)


@dataclass(frozen=True)
class Placement:
    """Where a sprite is drawn.

    Attributes:
        matrix: (2, 2) from the sprite's px.
        centre: (2,) at mid-exposure.
        path: (K, 2) its offsets from there during the exposure.
    """

    matrix: np.ndarray
    centre: np.ndarray
    path: np.ndarray

    def sharp(self, sprite: np.ndarray, margin: int = 0) -> np.ndarray:
        """The sprite at mid-exposure, in a crop that is wider by `margin` on each side."""
        shift = self.centre + margin - self.matrix @ np.full(2, len(sprite) / 2)
        shrink = 1 / np.sqrt(abs(np.linalg.det(self.matrix)))
        smooth = cv2.GaussianBlur(sprite, (5, 5), 0.33 * shrink) if shrink > 1.1 else sprite
        side = SIDE + 2 * margin
        return cv2.warpAffine(smooth, np.column_stack([self.matrix, shift]), (side, side))

    def smeared(self, sprite: np.ndarray) -> np.ndarray:
        """The sprite averaged over the exposure."""
        reach = int(np.abs(self.path).max() + 0.5)
        if not reach:
            return self.sharp(sprite)
        wide, total = self.sharp(sprite, reach), np.zeros((SIDE, SIDE, 4), np.float32)
        for x, y in reach - np.rint(self.path).astype(int):
            total += wide[y : y + SIDE, x : x + SIDE]
        return total / len(self.path)


class Scene:
    """One object in one place, of which a frame, two backgrounds and a reference are drawn."""

    def __init__(self, random: Generator) -> None:
        self.random, self.lighting = random, Lighting.draw(random)
        self.room = room(random, SIDE)
        shares = (0.5, 0.78) if self._one_in(1.3) else (0.2, 1.3)
        self.size = SIDE * random.uniform(*shares)
        self.blur = self.size * random.uniform(0, 0.3) * self._one_in(1.3)
        if self._one_in(4):  # the crop widens to hold a long blur
            sizes = log_uniform(random, 0.25, 3.5)
            self.size = SIDE * random.uniform(0.75, 1.3) / max(1 + 1.5 * sizes, 1.7)
            self.blur = sizes * self.size
        base, inks = any_colour(random, 0.65), random.choice([0, 0, 1, 1, 2, 3])
        behind = self.room[SIDE // 2, SIDE // 2]
        if self._one_in(5):
            base, inks = colour_near(random, behind, log_uniform(random, 0.05, 0.25)), inks // 2
        elif self._one_in(8):  # pale, as a hand may be
            base, inks = 1 - random.uniform(0.15, 1) * (1 - skin_colour(random)), inks // 2
        self.colours = [base, *(any_colour(random) for _ in range(inks))]
        if inks and self._one_in(3):
            self.colours[-1] = colour_near(random, behind * random.uniform(0.4, 1), 0.15)
        self.gloss = random.uniform(0.1, 0.9) * self._one_in(3)
        self.unpressed = draw_object(random, self.colours, self.lighting, self.gloss)
        self.sprite = pressed(random, self.unpressed) if self._one_in(4) else self.unpressed
        self.gamma = 2 if self._one_in(2) else 1  # real cameras blur in linear light
        self.shadow_depth = random.uniform(0.05, 0.85 if self._one_in(3) else 0.5) * self._one_in(
            1.3
        )
        self.shadow_softness = self.size * log_uniform(random, 0.012, 0.16)
        self.wall_shadow = self.size * random.normal(0, 0.3, 2) if self._one_in(3) else None
        self.shadow_tint = np.exp(random.normal(0, 0.07, 3)).astype(np.float32)
        self.reflectance = random.uniform(0.05, 0.4) * self._one_in(5)
        self.occluder = self._occluder()
        self.clutter = self._clutter()

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """A `network_input`, and the targets (3, SIDE, SIDE) of `run_network`, from 0 to 1."""
        random, empty = self.random, self._one_in(9)
        # Once the object has been followed, it is well centred and has one, clean background.
        followed = not empty and self._one_in(2.5)
        spread = 0.04 if followed or self._one_in(4) else 0.13
        offset = random.normal(0, SIDE * spread, 2).clip(-32, 32)
        place = self._placement(SIDE / 2 + offset, self._exposure_path())
        whole, smeared = place.sharp(self.sprite)[..., 3], place.smeared(self.sprite)
        holder = None
        if self._one_in(1.5 if empty else 3):
            half = np.array(cv2.boundingRect((whole > 0.5).view(np.uint8))[2:]) / 2 + 1
            holder = draw_holder(random, 2 * SIDE, half, self.lighting)
        grip = place.centre + np.array([0, random.uniform(0, 0.8) * self.size * empty])
        grip[1] -= random.uniform(0, 0.7) * self.size * self._one_in(2.5)
        frame, in_front = self._picture(None if empty else place, holder, grip, smeared)
        ghosts = [self._one_in(12)] if followed else self._ghosts(empty)
        backgrounds = [self._background(place, holder, grip, ghost) for ghost in ghosts]
        seen_before, seen_mask = self._reference(place)
        pictures = self._photographed([frame, backgrounds[0], backgrounds[-1], seen_before])
        in_view = self._in_view(place.centre)
        unknown = self._one_in(10 if followed else 2.5) or not (
            seen_mask.any() and not seen_mask.all()
        )
        reference = None if unknown else Template(pictures[3], seen_mask)
        if empty or (whole * in_view * (1 - in_front)).sum() < 0.12 * whole.sum():
            whole = 0 * whole
        blur = np.linalg.norm(np.ptp(place.path, axis=0)) / SIDE
        targets = [(3 * whole - 1).clip(0, 1), in_front, np.full_like(whole, np.sqrt(blur))]
        pair = pictures[1], pictures[1 if followed else 2]
        return network_input(pictures[0], pair, in_view, reference), np.array(targets)

    def _one_in(self, count: float) -> bool:
        return bool(self.random.random() * count < 1)

    def _placement(self, centre: np.ndarray, path: np.ndarray | None = None) -> Placement:
        turn, squash = self.random.normal(0, 0.3), np.exp(self.random.normal(0, 0.05))
        matrix = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        matrix *= np.array([[squash], [1 / squash]]) * self.size / EXTENT
        return Placement(matrix, centre, np.zeros((1, 2)) if path is None else path)

    def _exposure_path(self) -> np.ndarray:
        """Mostly a short vertical line. A bounce within the exposure folds it."""
        random = self.random
        length = self.blur * (random.uniform(0.6, 1.1) if self._one_in(1.3) else random.random())
        times = np.linspace(-0.5, 0.5, int(min(length, 30)) | 1)
        along = times
        if self._one_in(10):
            fold, rebound = random.uniform(-0.5, 0.5), random.uniform(0, 0.9)
            along = np.minimum(times - fold, rebound * (fold - times))
            along -= np.median(along)
        angle = random.normal(0, 0.25) if self._one_in(1.2) else random.uniform(0, 7)
        return min(length, 0.8 * SIDE) * np.outer(along, [np.sin(angle), np.cos(angle)])

    def _ghosts(self, empty: bool) -> list[bool]:
        """Whether each background shows the object. Both do where it never leaves."""
        return [self._one_in(2)] * 2 if empty or self._one_in(6) else [self._one_in(2), False]

    def _background(
        self,
        place: Placement,
        holder: tuple[np.ndarray, np.ndarray] | None,
        grip: np.ndarray,
        ghost: bool,
    ) -> np.ndarray:
        random, other = self.random, None
        if ghost:
            way = random.normal(0, 1, 2) * (0.5, 1) * self.size * log_uniform(random, 0.03, 0.9)
            other = Placement(place.matrix, place.centre + way, np.zeros((1, 2)))
            other = self._placement(other.centre) if self._one_in(2) else other
        moved = grip + random.normal(0, log_uniform(random, 0.3, 25), 2)
        image = self._picture(other, holder if self._one_in(2) else None, moved)[0]
        if self._one_in(4):  # the shadow of an object that is elsewhere
            image = image * self._shadow(self._placement(place.centre - (0, 0.3 * self.size)))
        if self._one_in(12):  # a place that was never seen, and is filled in
            hole = cv2.GaussianBlur(place.sharp(self.sprite)[..., 3], (0, 0), 3)[..., None] > 0.2
            image = np.where(hole, cv2.blur(self.room, (31, 31)), image)
        shift = random.normal(0, log_uniform(random, 0.2, 1.6), 2) * self._one_in(3)
        to_shifted = np.column_stack([np.eye(2), shift])
        image = cv2.warpAffine(image, to_shifted, (SIDE, SIDE), borderMode=cv2.BORDER_REPLICATE)
        gain = random.normal(0, log_uniform(random, 0.003, 0.08)) + random.normal(0, 0.005, 3)
        return image * np.exp(gain).astype(np.float32)

    def _reference(self, place: Placement) -> tuple[np.ndarray, np.ndarray]:
        """The object at another moment, and a mask of it that may be wrong."""
        random, sprite = self.random, self.unpressed
        other = self._placement(SIDE / 2 + random.normal(0, 1.5, 2))
        share = random.random() ** 2
        matrix = (place.matrix + share * (other.matrix - place.matrix)) * random.normal(1, 0.03)
        other = Placement(matrix, other.centre, place.path * random.random() * self._one_in(2))
        if self._one_in(4):  # it has tumbled
            sprite = draw_object(random, self.colours, self.lighting, self.gloss)
        elif self._one_in(2):  # it has bent
            bends = [random.uniform(1, 5) * noise(random, SPRITE, 2) for _ in range(2)]
            rows, columns = np.mgrid[:SPRITE, :SPRITE].astype(np.float32)
            sprite = cv2.remap(sprite, columns + bends[0], rows + bends[1], cv2.INTER_LINEAR)
        light = self._shadow(other)
        behind = np.roll(self.room, random.integers(SIDE), 0) * light
        mask = other.sharp(sprite)[..., 3] > 0.5
        if self._one_in(8):
            mask |= light[..., 1] < 1 - random.uniform(0.4, 0.9) * self.shadow_depth
        elif self._one_in(4):
            flaw = noise(random, SIDE, 4) > random.uniform(0.3, 1.3)
            near = cv2.blur(mask.astype("f4"), (17, 17)) > 0.05
            mask = mask & ~flaw if self._one_in(1.5) else mask | (flaw & near)
        return self._over(other.smeared(sprite), behind), mask

    def _picture(
        self,
        place: Placement | None,
        holder: tuple[np.ndarray, np.ndarray] | None,
        grip: np.ndarray,
        smeared: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """An image, and the coverage of what is in front of the object."""
        image, in_front = self.room, np.zeros((SIDE, SIDE), np.float32)
        if self._one_in(12):
            image = self._over(self._passer_by(), image)
        if place or self._one_in(6):
            image = image * self._shadow(place or self._placement(grip))
        if place and self.reflectance:
            image = self._over(self._reflection(place), image)
        path = np.outer(np.linspace(-1, 1, 5), self.random.normal(0, 3, 2) * self._one_in(4))
        held = [Placement(np.eye(2), grip, path).smeared(part) for part in holder or ()]
        layers = [self.clutter, *held[:1]]
        if place:
            layers.append(place.smeared(self.sprite) if smeared is None else smeared)
        for layer in (*layers, *held[1:], self.occluder):
            image = image if layer is None else self._over(layer, image)
        for layer in (*held[1:], self.occluder):
            in_front = in_front if layer is None else np.maximum(in_front, layer[..., 3])
        return image, in_front

    def _over(self, layer: np.ndarray, image: np.ndarray) -> np.ndarray:
        colour, alpha = layer[..., :3], layer[..., 3:]
        if self.gamma == 1:
            return colour + (1 - alpha) * image
        return np.sqrt(np.maximum(colour**2 / (alpha + 1e-4) + (1 - alpha) * image**2, 0))

    def _shadow(self, place: Placement) -> np.ndarray:
        """(SIDE, SIDE, 3) factors on the light, under the object or on a wall behind it."""
        random, size = self.random, self.size
        flat = np.array([[1, random.normal(0, 0.4)], [0, random.uniform(0.15, 1)]])
        way = size * np.array([random.normal(0, 0.2), random.uniform(0.1, 0.45)])
        way[1] += size * random.uniform(0, 0.6) * self._one_in(3)
        if self.wall_shadow is not None:
            flat, way = (
                np.eye(2) * random.uniform(0.95, 1.15),
                self.wall_shadow * random.normal(1, 0.1),
            )
        cast = Placement(flat @ place.matrix, place.centre + way, place.path)
        hard = cast.sharp(np.ascontiguousarray(self.sprite[..., 3]))
        hard = cv2.blur(hard, (1, 1 + int(np.ptp(place.path[:, 1]))))
        soft: np.ndarray = cv2.GaussianBlur(
            hard, (0, 0), self.shadow_softness * random.uniform(0.7, 1.3)
        )
        if self.wall_shadow is None and self._one_in(
            3
        ):  # where it touches, hardly any light is left
            soft += 0.6 * cv2.blur(place.sharp(self.sprite)[..., 3], (9, 9)) * soft
        return np.maximum(1 - self.shadow_depth * soft[..., None] * self.shadow_tint, 0.04)

    def _reflection(self, place: Placement) -> np.ndarray:
        centre = place.centre + np.array([0, self.size * self.random.uniform(0.4, 1.1)])
        image = Placement(place.matrix * [[1], [-1]], centre, place.path).sharp(self.sprite)
        return self.reflectance * cv2.GaussianBlur(image, (0, 0), log_uniform(self.random, 0.6, 5))

    def _passer_by(self) -> np.ndarray:
        inks = [any_colour(self.random)] * self.random.integers(2)
        paint = surface(self.random, SIDE, any_colour(self.random), inks)
        return shaded(paint, self._band(self.random.uniform(25, 120), 0.5), self.lighting)

    def _band(self, width: float, slant: float) -> np.ndarray:
        """(SIDE, SIDE) coverage of a band across the crop, upright within about `slant`, rad."""
        angle, bend, offset = self.random.normal(0, [slant, 0.002, 14 + width / 2])
        x, y = _COLUMNS - SIDE / 2, _ROWS - SIDE / 2
        across = x * np.cos(angle) + y * np.sin(angle) + bend * y * y - offset
        return (width / 2 + 0.5 - np.abs(across)).clip(0, 1).astype(np.float32)

    def _occluder(self) -> np.ndarray | None:
        """A cable, a post or a low wall. It may as well lie behind the object."""
        random = self.random
        if not self._one_in(4):
            return None
        alpha = self._band(self.size * log_uniform(random, 0.02, 0.3), 0.7)
        if self._one_in(4):
            edge = _ROWS - random.uniform(0.45, 0.8) * SIDE - random.normal(0, 0.15) * _COLUMNS
            alpha = edge.clip(0, 1).astype(np.float32)
        colour = any_colour(random, 0.2) * (0.2 if self._one_in(2) else 1)
        layer = shaded(surface(random, SIDE, colour, []), alpha, self.lighting)
        if self._one_in(4):
            self.room = self._over(layer, self.room)
            return None
        return layer

    def _clutter(self) -> np.ndarray | None:
        """Another object, which stands still."""
        if not self._one_in(6):
            return None
        colours = self.colours if self._one_in(4) else [any_colour(self.random) for _ in range(2)]
        angle, distance = self.random.uniform([0, 0.3 * SIDE], [7, 0.6 * SIDE])
        place = self._placement(SIDE / 2 + distance * np.array([np.cos(angle), np.sin(angle)]))
        return place.sharp(draw_object(self.random, colours, self.lighting, 0.0))

    def _in_view(self, centre: np.ndarray) -> np.ndarray:
        if not self._one_in(5):
            return np.ones((SIDE, SIDE), bool)
        axis, sign = [(1, 1), (1, 1), (1, -1), (0, 1), (0, -1)][self.random.integers(5)]
        along = sign * ((_COLUMNS, _ROWS)[axis] - centre[axis])
        return along > self.size * self.random.uniform(-0.9, 0.25)

    def _photographed(self, images: list[np.ndarray]) -> list[np.ndarray]:
        """uint8 images, as a camera with few pixels, noise and compression gives them."""
        random = self.random
        first, second = (2, 1) if self._one_in(2) else (1, 2)
        strip: np.ndarray = np.hstack([images[0], images[first], images[second], images[3]])
        strip *= np.float32(255 * (log_uniform(random, 0.25, 1.5) if self._one_in(3) else 1))
        side = (
            int(log_uniform(random, np.clip(9 * SIDE / self.size, 20, SIDE), SIDE))
            if self._one_in(2)
            else SIDE
        )
        strip = cv2.resize(strip, (4 * side, side), interpolation=cv2.INTER_AREA)
        if self._one_in(2):  # a soft lens, or a phone's sharpening
            sharpening = random.uniform(-1, 0.8)
            strip = strip + sharpening * (strip - cv2.GaussianBlur(strip, (5, 5), 1.0))
        grain = random.standard_normal((side, 4 * side, random.choice([1, 3])), np.float32)
        strip = (strip + log_uniform(random, 0.3, 6) * grain * self._one_in(1.2)).clip(0, 255)
        pixels = np.rint(strip).astype(np.uint8)
        if self._one_in(14):
            pixels = cv2.cvtColor(cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR)
        if self._one_in(1.7):
            quality = [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(45, 98))]
            pixels = np.asarray(cv2.imdecode(cv2.imencode(".jpg", pixels, quality)[1], 1))
        return [cv2.resize(part, (SIDE, SIDE)) for part in np.hsplit(pixels, 4)]
