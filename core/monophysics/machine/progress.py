"""How long work reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with the current stage's name and the share of it that is done, from 0 to 1."""


def silent(stage: str, share: float) -> None:
    """Discard a progress report."""
