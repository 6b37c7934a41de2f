"""From drops of a product to a fresh item of it, which lies still in a frame of its own."""

from dataclasses import replace

import numpy as np

from monophysics.errors import InputError
from monophysics.records.entry import ENTRY_FRAME, Entry
from monophysics.records.estimate import Estimate, Twin
from monophysics.records.pose import impact_speed, lying
from monophysics.records.solid import Solid
from monophysics.results.combination import combine
from monophysics.results.resting_pose import laid_down, set_down
from monophysics.samples.from_intervals import samples_of


def fresh_item(drops: list[Estimate], entry: Entry | None) -> Estimate:
    """What some drops say, together with an `entry` that is already there. That keeps its frame.

    Raises:
        InputError: They cannot be combined, or give no numbers.
    """
    names = [f"drop {number + 1}" for number in range(len(drops))]
    if entry is not None:
        drops, names = [*drops, entry], [*names, f"the entry {entry.name!r}"]
    found = combine(drops, names) if len(drops) > 1 else drops[0]
    if (twin := found.twin) is None or found.status == "poor_fit":
        raise InputError(f"That fit is `{found.status}`, so it names nothing. {found.message}")
    solid = set_down(twin.solid) if found.frame_id == ENTRY_FRAME else laid_down(twin.solid)
    twin = replace(twin, samples=samples_of(twin) if found.status == "ok" else None)
    twin = on_table(twin, solid)
    left_out = tuple(note for note in found.warnings if note.startswith("Left out"))
    return Estimate(
        found.status, " ".join([found.message, *left_out]), 0.0, ENTRY_FRAME, found.stage, twin=twin
    )


def on_table(twin: Twin, solid: Solid) -> Twin:
    """The twin as a `solid` that lies on z = 0. Its velocity is that of the seen impact."""
    sizes = ("volume", "mass", "width")
    return replace(
        twin,
        solid=solid,
        initial_velocity=np.array([0, 0, -impact_speed(twin)]),
        angular_velocity=np.zeros(3),
        trajectory=lying(solid, 0.0),
        last_seen=0.0,
        gaussians=None,
        ground_height=0.0,
        rig=None,
        geometry_intervals={k: x for k, x in twin.geometry_intervals.items() if k in sizes},
    )
