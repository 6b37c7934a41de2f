"""Drops from a bag, a saved clip, a video or a folder of frames."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from monophysics.capture.io.bags import bag_files
from monophysics.capture.io.clip_file import CLIP_NAME, load_clip
from monophysics.capture.io.footage import read_footage
from monophysics.capture.io.replay import BagMessage, read_messages
from monophysics.capture.outcomes import Refusal
from monophysics.capture.stream import DropStream, Event
from monophysics.errors import InputError
from monophysics.machine.progress import Progress, silent
from monophysics.records.clip import Clip
from monophysics.settings.capture import CaptureSettings

_INPUT_FAULTS = ("bad_calibration", "bad_masks", "bad_stamps", "no_transform", "too_large")
_ASSUMED = {"camera_info": "calibration", "tf": "TF"}
_NOTHING_FELL = (
    "Nothing came down quickly and stopped. The camera must see the fall and the impact from "
    "the side."
)


def read_drops(
    path: Path | str, settings: CaptureSettings, progress: Progress = silent
) -> Iterator[Clip | Refusal]:
    """Yield a clip or a refusal for each drop, in order; with no drop, one refusal that says why.

    Raises:
        InputError: The input cannot be read, or lacks a camera, its calibration or its pose.
    """
    path = Path(path).expanduser()
    try:
        path.stat()
        is_bag = bool(bag_files(path))
        saved = path / CLIP_NAME if path.is_dir() else path
        is_clip = not is_bag and saved.suffix == ".npz" and saved.exists()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if is_clip:
        yield load_clip(saved)
    else:
        messages = read_messages(path, settings) if is_bag else read_footage(path, settings)
        with closing(messages):
            yield from drops_in(messages, settings, progress)


def drops_in(
    messages: Iterable[BagMessage], settings: CaptureSettings, progress: Progress = silent
) -> Iterator[Clip | Refusal]:
    """As `read_drops`, for messages from anywhere."""
    stream = DropStream(settings)
    answered = False
    not_drop: Refusal | None = None
    unusable: Refusal | None = None
    for event in _events(stream, messages, progress):
        outcome = event if isinstance(event, Refusal) else event.to_clip()
        if isinstance(outcome, Refusal) and outcome.reason == "no_drop":
            not_drop = not_drop or outcome
        elif isinstance(outcome, Refusal) and outcome.reason in _INPUT_FAULTS and not answered:
            if outcome.reason != "no_transform":
                raise InputError(outcome.message)
            unusable = outcome  # The transforms may yet begin.
        else:
            if unusable:
                yield unusable
            answered, unusable = True, None
            yield outcome
    if answered:
        return
    if unusable:
        raise InputError(unusable.message)
    status = stream.status()
    rate = f" at {status.frame_rate:.0f} Hz" if status.frame_rate else ""
    seen = f"No drop was found in {status.frames} frame{'s' * (status.frames != 1)}{rate}."
    needed = [name for name in status.missing if name in ("image", "mask")]
    if status.problem or needed:
        lacking = status.problem or f"There is no usable {' or '.join(needed)}."
        raise InputError(" ".join([lacking, *status.warnings, seen]))
    names = [_ASSUMED[name] for name in status.missing if name in _ASSUMED]
    lacks = [f"There is no {' and no '.join(names)}, which a drop can do without."] if names else []
    not_drop = not_drop or Refusal("no_drop", _NOTHING_FELL, picture=stream.picture())
    yield replace(not_drop, message=" ".join([seen, not_drop.message, *status.warnings, *lacks]))


def _events(
    stream: DropStream, messages: Iterable[BagMessage], progress: Progress
) -> Iterator[Event]:
    for item in messages:
        progress("reading", item.share)
        yield from stream.feed(item)
    yield from stream.flush()
