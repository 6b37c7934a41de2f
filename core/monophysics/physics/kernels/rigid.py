"""The frames of a batch that still flies, which are rigid motions of its grid."""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import dot
from monophysics.physics.kernels.lanes import (
    Rows,
    Static,
    lane_of,
    load_rows,
    row_of,
    store_rows,
    threads,
)

POSE_ROWS = 12  # a 3 x 4 matrix, row by row


@ti.kernel
@no_type_check
def place_nodes(arms: Rows, poses: Rows, frames: Rows, nodes: int, count: int, parallel: Static):
    """Write `arms` (blocks, nodes, 3) under `poses` (blocks, count, 12) to the first frames."""
    blocks = arms.shape[0] // (3 * nodes)
    ti.loop_config(block_dim=4)
    for item in range(threads(ti.raw_div(poses.shape[0], POSE_ROWS), parallel)):
        slot = row_of(item, parallel)
        pose = load_rows(poses, slot * POSE_ROWS, POSE_ROWS, lane_of(item, parallel))
        first = slot // count * (frames.shape[0] // blocks) + slot % count * nodes * 3
        for k in range(nodes):
            arm = load_rows(arms, (slot // count * nodes + k) * 3, 3, lane_of(item, parallel))
            place = [
                dot(pose[4 * a : 4 * a + 3], arm) + pose[4 * a + 3] for a in ti.static(range(3))
            ]
            store_rows(frames, first + 3 * k, place, lane_of(item, parallel))
