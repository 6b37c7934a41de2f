"""A picture of the object between the plates, seen along them."""

import base64

import cv2
import numpy as np

from monophysics.records.squeeze import Squeeze
from monophysics.shape.sampling import vertex_normals

SIZE = (1000, 440)  # px
FILLED_SHARE = 0.8  # of a half of the picture that the object may fill
PLATE = 12  # px thick
LIGHT = np.array([-0.35, -0.8, 0.5])
BODY, PLATES = np.array([27, 106, 242]), (180, 164, 154, 255)  # BGR, and BGRA


def squeezed_picture(grasp: Squeeze, faces: np.ndarray) -> str:
    """At first touch and at the end of the travel, side by side, as a PNG's data address."""
    shapes = (grasp.surface - grasp.centre) @ grasp.axes
    low, high = shapes.min(axis=(0, 1)), shapes.max(axis=(0, 1))
    width, height = SIZE
    scale = FILLED_SHARE * min(width / 2 / (high[0] - low[0]), height / (high[2] - low[2]))
    picture = np.zeros((height, width, 4), np.uint8)
    for half, (shape, travel) in enumerate(zip(shapes, (0, grasp.travel[-1]), strict=True)):
        middle = np.array([width * (1 + 2 * half) / 4, height / 2])
        origin = middle - scale * (low + high)[::2] / 2 * [1, -1]
        smooth = vertex_normals(shape, faces)[faces].sum(axis=1)
        lit = np.maximum(smooth @ LIGHT / (np.linalg.norm(smooth, axis=1) + 1e-30), 0)
        corners = np.rint(origin + scale * shape[:, ::2] * [1, -1]).astype(np.int32)[faces]
        for face in np.argsort(-shape[faces, 1].sum(axis=1)):
            colour = [*(BODY * (0.5 + 0.5 * lit[face])).tolist(), 255]
            cv2.fillConvexPoly(picture, corners[face], colour)
        left, right = (
            (low[0], high[0]) if grasp.pad is None else (-grasp.pad[0] / 2, grasp.pad[0] / 2)
        )
        for side in (-1, 1):
            edge = origin[1] + side * scale * (grasp.width - travel) / 2
            first = (round(origin[0] + scale * left), round(edge))
            last = (round(origin[0] + scale * right), round(edge + side * PLATE))
            cv2.rectangle(picture, first, last, PLATES, cv2.FILLED)
    return (
        "data:image/png;base64," + base64.b64encode(cv2.imencode(".png", picture)[1].data).decode()
    )
