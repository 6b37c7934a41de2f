"""A folder of entries. Each is a folder with an ordinary result, and an `entry.json` that names it.

A change writes any new result first, and then replaces `entry.json`. So a kill leaves the entry as
it was or as it should be.
"""

import fcntl
import hashlib
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from monophysics.errors import InputError
from monophysics.records.entry import Entry
from monophysics.records.estimate import Estimate
from monophysics.records.squeeze import Squeeze
from monophysics.results import files

ENTRY = "entry.json"
MAX_NAME = 200  # characters
LISTED_TOUCHES = 100
# This share of a touch's error is the model's own, and the same in each. So many touches count no
# more than a few.
COMMON_SHARE = 0.5
_UNTOUCHED: dict[str, Any] = {"touches": [], "touch_count": 0, "touch_costs": None}


class Library:
    """Several processes may use one at a time. Every method raises `InputError` for a bad name, or
    for an entry that is missing or damaged.

    Args:
        folder: Default: `monophysics/library` in `XDG_DATA_HOME`, which is `~/.local/share`.
    """

    def __init__(self, folder: str | Path | None = None) -> None:
        home = os.environ.get("XDG_DATA_HOME") or "~/.local/share"
        self.folder = Path(folder or Path(home, "monophysics", "library")).expanduser()

    def __contains__(self, name: str) -> bool:
        return (self._place(name) / ENTRY).is_file()

    def names(self) -> list[str]:
        """In alphabetical order. A damaged entry goes by its folder's name."""
        return sorted(_name_in(path.parent) for path in self.folder.glob(f"*/{ENTRY}"))

    def get(self, name: str) -> Entry:
        """An entry."""
        with self._locked(fcntl.LOCK_SH):
            return self._load(name)

    def add(
        self,
        name: str,
        estimates: Iterable[Estimate] = (),
        *,
        max_squash: float | None = None,
        max_force: float | None = None,
        forget_touches: bool = False,
    ) -> Entry:
        """Make an entry, or combine further drops into it, or only change it.

        Args:
            name: Any printable text. It is never taken for a path.
            estimates: Drops of the product, as `combine` takes them.
            max_squash: See `Entry`. None keeps the limit, and 0 removes it.
            max_force: Likewise.
            forget_touches: Those since its last drop was added.
        """
        from monophysics.grasping.arguments import check_limits
        from monophysics.library.fresh import fresh_item

        check_limits(max_squash or None, max_force or None)
        place, drops = self._place(name), list(estimates)
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._locked(fcntl.LOCK_EX):
            is_new = bool(drops) and name not in self
            record = {"max_squash": None, "max_force": None} if is_new else self._record(name)
            record |= {"name": _normal(name)} | (_UNTOUCHED if forget_touches else {})
            for key, limit in (("max_squash", max_squash), ("max_force", max_force)):
                record[key] = record[key] if limit is None else limit or None
            if drops:
                item = fresh_item(drops, None if is_new else _entry(place, record))
                record |= _UNTOUCHED | {"result": f"result_{secrets.token_hex(6)}"}
                files.save_estimate(item, place / record["result"])
            files.save_record(record, place / ENTRY)
            for old in set(place.glob("result_*")) - {place / record["result"]}:
                shutil.rmtree(old, ignore_errors=True)
            return self._load(name)

    def keep_touches(self, entry: Entry, squeeze: Squeeze) -> None:
        """Weigh an entry, from now on, by the touches that were given to a squeeze of it."""
        with self._locked(fcntl.LOCK_EX):
            record = self._record(entry.name)
            if record["result"] != entry.revision:
                raise InputError(f"{entry.name!r} has just changed. Give the touch again.")
            for reading in squeeze.readings:
                if (touch := [reading.gap, reading.force]) not in record["touches"]:
                    record["touches"] = [*record["touches"], touch][-LISTED_TOUCHES:]
                    record["touch_count"] += 1
                    costs = np.add(record["touch_costs"] or 0, reading.costs)
                    record["touch_costs"] = costs.round(3).tolist()
            files.save_record(record, self._place(entry.name) / ENTRY)

    def remove(self, name: str) -> None:
        """Delete an entry, even a damaged one."""
        with self._locked(fcntl.LOCK_EX):
            listed = {_name_in(path.parent): path.parent for path in self.folder.glob(f"*/{ENTRY}")}
            place = listed.get(_normal(name), self._place(name))
            if not (place / ENTRY).is_file():
                raise self._unknown(name)
            (place / ENTRY).unlink()
            shutil.rmtree(place)

    def _place(self, name: str) -> Path:
        name = _normal(name)
        hint = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40]
        return self.folder / f"{hint}_{hashlib.sha256(name.encode()).hexdigest()[:12]}"

    def _record(self, name: str) -> dict[str, Any]:
        if name not in self:
            raise self._unknown(name)
        return files.read_record(self._place(name) / ENTRY)

    def _load(self, name: str) -> Entry:
        return _entry(self._place(name), self._record(name))

    def _unknown(self, name: str) -> InputError:
        from difflib import get_close_matches

        near = "".join(f" Did you mean {x!r}?" for x in get_close_matches(name, self.names(), n=1))
        return InputError(f"The library in {self.folder} has no {name!r}.{near} Add a drop of it.")

    @contextmanager
    def _locked(self, kind: int) -> Iterator[None]:
        """The folder itself is locked, so that a read-only library serves too."""
        if not self.folder.is_dir():
            raise InputError(f"There is no library in {self.folder}. Add a drop to make one.")
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, kind)
            yield
        finally:
            os.close(descriptor)


def _normal(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME):
        raise InputError(f"The name is {name!r:.60}; give 1 to {MAX_NAME} printable characters.")
    return unicodedata.normalize("NFC", name)


def _name_in(place: Path) -> str:
    try:
        return str(files.read_record(place / ENTRY)["name"])
    except (InputError, KeyError):
        return place.name


def _entry(place: Path, record: dict[str, Any]) -> Entry:
    with files.reading(place / ENTRY):
        estimate = files.load_estimate(place / Path(record["result"]).name)
        twin, count = estimate.twin, record["touch_count"]
        if count and twin and twin.samples:
            costs = np.divide(record["touch_costs"], 1 + COMMON_SHARE * (count - 1))
            estimate = replace(estimate, twin=replace(twin, samples=twin.samples.weighed(costs)))
        return Entry(
            **vars(estimate),
            name=record["name"],
            max_squash=record["max_squash"] and float(record["max_squash"]),
            max_force=record["max_force"] and float(record["max_force"]),
            touches=tuple((gap, force) for gap, force in record["touches"]),
            revision=record["result"],
        )
