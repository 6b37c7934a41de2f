"""A z-buffer for triangles. It shares nothing with the splatting that the fit uses."""

from typing import Any

import numpy as np

from monophysics.machine.compiler import ti

CHANNELS = 4  # of a corner's values and of a pixel: inverse depth, then three attributes


def rasterise(
    pixels: np.ndarray, faces: np.ndarray, values: np.ndarray, width: int, height: int
) -> np.ndarray:
    """The nearest triangle's values at each pixel's centre. Taichi must have been started.

    Args:
        pixels: (V, 2) column and row of the vertices; pixel centres lie at integers.
        faces: (F, 3) vertex indices.
        values: (F, 3, 4) each corner's inverse depth, above 0, and three attributes.
        width: px.
        height: px.

    Returns:
        (height, width, 4) float32, interpolated in perspective; zero where there is no triangle.
    """
    canvas = np.zeros((height, width, CHANNELS), np.float32)
    _draw(
        np.ascontiguousarray(pixels, np.float32),
        np.ascontiguousarray(faces, np.int32),
        np.ascontiguousarray(values, np.float32),
        canvas,
    )
    return canvas


_Points: Any = ti.types.ndarray(ti.math.vec2, 1)
_Faces: Any = ti.types.ndarray(ti.math.ivec3, 1)
_Values: Any = ti.types.ndarray(ti.math.vec4, 2)


@ti.kernel
def _draw(pixels: _Points, faces: _Faces, values: _Values, canvas: _Values):  # type: ignore[no-untyped-def]
    ti.loop_config(serialize=True)  # the depth test would race
    for face in range(faces.shape[0]):
        a, b, c = pixels[faces[face][0]], pixels[faces[face][1]], pixels[faces[face][2]]
        limit = ti.Vector([canvas.shape[1], canvas.shape[0]], ti.f32)
        low = ti.ceil(ti.math.clamp(ti.min(a, b, c), 0.0, limit), ti.i32)
        high = ti.floor(ti.math.clamp(ti.max(a, b, c) + 1, 0.0, limit), ti.i32)
        for row in range(low.y, high.y):
            for column in range(low.x, high.x):
                here = ti.Vector([column, row], ti.f32)
                p, q, r = a - here, b - here, c - here
                areas = ti.Vector([q.cross(r), r.cross(p), p.cross(q)])
                if (areas.min() >= 0 or areas.max() <= 0) and areas.sum() != 0:
                    u, v, w = values[face, 0], values[face, 1], values[face, 2]
                    shares = areas * ti.Vector([u[0], v[0], w[0]]) / areas.sum()
                    nearness = shares.sum()
                    if nearness > canvas[row, column][0]:
                        mixed = (shares[0] * u + shares[1] * v + shares[2] * w) / nearness
                        canvas[row, column] = ti.Vector([nearness, mixed[1], mixed[2], mixed[3]])
