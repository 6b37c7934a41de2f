"""A product in a library."""

from dataclasses import dataclass

from monophysics.records.estimate import Estimate

ENTRY_FRAME = "object"


@dataclass(frozen=True, kw_only=True)
class Entry(Estimate):
    """An estimate of a fresh, undeformed item, which serves wherever an estimate does.

    In its frame it lies on z = 0 on its steadiest side, with its centre of mass above the origin
    and its narrowest level width along y. Its samples are weighed by its touches.

    Attributes:
        name: Any printable text.
        max_squash: The share of its width by which a grasp may squash it; None without a limit.
        max_force: With which one finger may press it, N; likewise.
        touches: Each reading's gap, m, and force, N. Only the latest are listed, but all count.
        revision: It changes with the body and the material, but not with a limit or a touch.
    """

    name: str
    max_squash: float | None = None
    max_force: float | None = None
    touches: tuple[tuple[float, float], ...] = ()
    revision: str = ""
