"""The settings over time. A drop gets those that held when it began, however late it is fitted."""

import time
from collections import deque
from typing import NamedTuple

from monophysics.results.mass_owner import MassOwner
from monophysics.settings import Settings

KEPT_CHANGES = 1000


class Change(NamedTuple):
    """Settings, since when they hold on `time.monotonic`'s clock, and whose their mass is."""

    since: float
    settings: Settings
    mass_owner: MassOwner


class SettingsHistory:
    """Its latest changes."""

    def __init__(self, settings: Settings) -> None:
        self._changes = deque([Change(-float("inf"), settings, MassOwner())], KEPT_CHANGES)

    @property
    def latest(self) -> Change:
        return self._changes[-1]

    def change(self, settings: Settings, new_mass: bool) -> None:
        """From now on. A `new_mass` is the next object's, even if it is the same number."""
        owner = MassOwner() if new_mass else self.latest.mass_owner
        self._changes.append(Change(time.monotonic(), settings, owner))

    def at(self, moment: float) -> Change:
        """What held then."""
        changes = list(self._changes)
        return next((one for one in reversed(changes) if one.since <= moment), changes[0])
