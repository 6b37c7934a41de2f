"""The silhouette of a triangle mesh, without gradients."""

from typing import no_type_check

import torch
from torch import Tensor

from monophysics.machine.compiler import ti

SAMPLES = 4  # along each side of a pixel


def coverage(pixels: Tensor, faces: Tensor, width: int, height: int) -> Tensor:
    """(B, height, width) the share of each pixel within a closed surface's outline.

    Its vertices are at `pixels` (B, S, 2), whose centres lie at integers. `faces` is (F, 3).
    """
    canvas = pixels.new_zeros(len(pixels), height * SAMPLES, width * SAMPLES)
    places = (pixels.detach() + 0.5) * SAMPLES - 0.5
    _fill(places.contiguous(), faces.int().contiguous(), canvas)
    return torch.nn.functional.avg_pool2d(canvas, SAMPLES)


@ti.kernel
@no_type_check
def _fill(
    places: ti.types.ndarray(ti.math.vec2, 2),
    faces: ti.types.ndarray(ti.math.ivec3, 1),
    canvas: ti.types.ndarray(ti.f32, 3),
):
    for image, f in ti.ndrange(places.shape[0], faces.shape[0]):
        a, b, c = [places[image, faces[f][k]] for k in ti.static(range(3))]
        size = ti.Vector([canvas.shape[2], canvas.shape[1]])
        first = ti.math.clamp(ti.ceil(ti.min(a, b, c), ti.i32), 0, size)
        end = ti.math.clamp(ti.floor(ti.max(a, b, c), ti.i32) + 1, 0, size)
        if (b - a).cross(c - a) < 0:  # it faces the camera
            for row in range(first.y, end.y):
                for column in range(first.x, end.x):
                    here = ti.Vector([column, row])
                    p, q, r = a - here, b - here, c - here
                    if ti.max(p.cross(q), q.cross(r), r.cross(p)) <= 0:
                        canvas[image, row, column] = 1
