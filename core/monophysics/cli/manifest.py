"""An input's output folder, and its `run.json`: what was run into it, and whether it finished."""

import fcntl
import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from monophysics.capture.io.clip_file import CLIP_NAME
from monophysics.capture.pictures import PICTURE_NAME
from monophysics.errors import InputError
from monophysics.machine.atomic import replacing
from monophysics.results import files
from monophysics.results.export import DEFAULT_FILES
from monophysics.settings import Settings
from monophysics.settings.loading import Value, flatten

MANIFEST = "run.json"
SUMMARY = "summary.csv"
FORMAT_VERSION = 1
SAMPLED_BYTES = 1 << 16  # read at each end of a file for its fingerprint; bags run to many GB


@dataclass(frozen=True)
class Run:
    """One input's run.

    Attributes:
        input: The input's path.
        fingerprint: Tells the input from others, also after it has been moved.
        settings: Those that bear on the results, by dotted name.
        complete: Whether the input was read to its end and each drop's fit finished.
        drops: How many drops it gave.
        refusals: Why what else was seen gave no clip.
    """

    input: str
    fingerprint: str
    settings: dict[str, Value]
    complete: bool = False
    drops: int = 0
    refusals: tuple[str, ...] = ()

    @classmethod
    def of(cls, path: Path, settings: Settings) -> "Run":
        """A run that has not begun."""
        values = flatten(settings).items()
        bearing = {k: v for k, v in values if not k.startswith("node.") and k != "fit.device"}
        return cls(str(path.absolute()), _fingerprint(path), bearing)

    def difference(self, earlier: "Run | None") -> str:
        """How an earlier run differs from this one, in words. Empty when it is the same."""
        if earlier is None:
            return "of another run"
        if earlier.fingerprint != self.fingerprint:
            same_path = earlier.input == self.input
            return "from before the input changed" if same_path else f"of {earlier.input}"
        changed = [
            f"{name}={value}"
            for name, value in (flatten(Settings()) | earlier.settings).items()
            if self.settings.get(name, value) != value
        ]
        return f"made with {', '.join(changed)}" if changed else ""


def read_run(folder: Path) -> Run | None:
    """The run recorded in a folder; None when there is no record that can be trusted."""
    try:
        record = json.loads((folder / MANIFEST).read_bytes())
        if record.pop("format_version") != FORMAT_VERSION:
            return None
        typed = {"settings": dict(record["settings"]), "refusals": tuple(record["refusals"])}
        return Run(**record | typed)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def write_run(run: Run, folder: Path) -> None:
    """Record a run in its folder."""
    with replacing(folder / MANIFEST) as draft:
        draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **asdict(run)}, indent=2))


def drop_folders(folder: Path) -> list[Path]:
    """The `drop_NNN` folders that hold a clip or a result, in order."""
    found = [
        drop
        for drop in folder.glob("drop_*")
        if re.fullmatch(r"drop_\d{3,}", drop.name)
        and any((drop / name).exists() for name in (CLIP_NAME, files.RESULT))
    ]
    return sorted(found, key=lambda drop: (len(drop.name), drop.name))


def clear_drops(folder: Path) -> None:
    """Remove the files that we wrote for each drop, and leave the user's own."""
    for drop in drop_folders(folder):
        for name in (files.RESULT, *files.COMPANIONS, *DEFAULT_FILES, CLIP_NAME, PICTURE_NAME):
            (drop / name).unlink(missing_ok=True)
        with suppress(OSError):
            drop.rmdir()


@contextmanager
def locked(folder: Path, wait: bool) -> Iterator[None]:
    """Keep other runs out of a folder. The lock ends with the process, however that ends."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise InputError(f"Another run is writing to {folder}. Choose another --out.") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(handle)


def _fingerprint(path: Path) -> str:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    members = [path]
    if path.is_dir():
        members = [
            member
            for member in sorted(path.iterdir())
            if member.name not in (MANIFEST, SUMMARY) and not member.name.startswith(".")
        ]
    digest = hashlib.sha256()
    for member in filter(Path.is_file, members):
        size = member.stat().st_size
        with member.open("rb") as file:
            digest.update(b"%d:" % size + file.read(SAMPLED_BYTES))
            file.seek(max(size - SAMPLED_BYTES, 0))
            digest.update(file.read(SAMPLED_BYTES))
    return digest.hexdigest()
