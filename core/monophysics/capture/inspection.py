"""What a bag holds, and what it lacks for an estimate."""

import shlex
from contextlib import closing
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path

import numpy as np

from monophysics.capture.camera.calibration import from_camera_info
from monophysics.capture.camera.rig import Rig
from monophysics.capture.camera.transforms import TransformHistory
from monophysics.capture.io import topics
from monophysics.capture.io.bags import IMAGE_TYPES, Bag
from monophysics.capture.io.decoding import FrameError, header_of, read_frame, stamp_of
from monophysics.capture.io.transports import Unpacker
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

KEY_FRAME_WAIT = 10  # samples, within which a video's first key frame must come
SAMPLED_FRAMES = 60
SAMPLED_TRANSFORMS = 5000
SLOW_RATE = 19.0
"""A camera slower than this shows too little of an impact, Hz."""

_TABLE_WORDS = ("table", "bench", "surface", "ground")


def inspect_bag(path: Path | str, settings: CaptureSettings) -> str:
    """A report of cameras, rates, calibration and the TF tree, with the command to run.

    Raises:
        InputError: The bag cannot be read.
    """
    with Bag(Path(path).expanduser()) as bag:
        tree = _transforms(bag)
        cameras = topics.cameras(bag, topics.choose_mask(bag, settings))
        several = len(cameras) > 1
        if settings.image_topic:
            cameras = [topics.choose_image(bag, settings)]
        lines, commands = [str(path), *(f"Warning: {text}" for text in bag.warnings)], []
        chosen = replace(settings, ground_frame=settings.ground_frame or _table_frame(tree))
        for camera in cameras:
            facts, problems = _camera(bag, camera, chosen, tree)
            lines += ["", f"Camera {camera}", *(f"  {fact}" for fact in facts)]
            lines += [f"  Missing: {problem}" for problem in problems]
            ours = replace(chosen, image_topic=camera) if several else chosen
            commands.append((bool(problems), _command(path, ours)))
        if not cameras:
            lines += ["", "Missing: the bag has no colour or mono camera."]
        others = [name for name in topics.topics_of(bag, *IMAGE_TYPES) if name not in cameras]
        if others:
            lines += ["", "Other images"]
            lines += [f"  {name} ({topics.image_kind(bag, name)})" for name in others]
    lines += ["", "TF tree", *(_tree_lines(tree) or ["  none"])]
    ready = [command for lacking, command in commands if not lacking]
    if commands:
        lines += [
            "",
            "--measure finds the table's height and tilt, the readout and the clock offset.",
        ]
        lines += ["", "Run" if ready else "Once nothing is missing, run"]
        lines += [f"  {command}" for command in ready or [command for _, command in commands]]
    return "\n".join(lines)


def _transforms(bag: Bag) -> TransformHistory:
    tree = TransformHistory()
    for names, static in zip(topics.transform_topics(bag), (True, False), strict=True):
        with closing(bag.messages(names)) as messages:
            for topic, _, message in islice(messages, SAMPLED_TRANSFORMS):
                if message:
                    tree.add(message, static, topic)
    return tree


def _table_frame(tree: TransformHistory) -> str:
    """A frame that is named like a table, if there is one."""
    frames = sorted({name for link in tree.links() for name in link[:2]}, key=lambda n: (len(n), n))
    return next((name for word in _TABLE_WORDS for name in frames if word in _words(name)), "")


def _words(name: str) -> list[str]:
    return name.lower().replace("/", "_").split("_")


def _camera(
    bag: Bag, topic: str, settings: CaptureSettings, tree: TransformHistory
) -> tuple[list[str], list[str]]:
    """Facts about one camera, and what it lacks."""
    rig = Rig(settings)
    rig.transforms, rig.image_topic = tree, topic
    tree.follow(topic)
    times: list[tuple[float, float]] = []
    frame, fault, unpacker = None, "every message is damaged", Unpacker()
    with closing(bag.messages([topic])) as messages:
        for _, received, message in messages:
            if len(times) >= SAMPLED_FRAMES * (1 if frame else KEY_FRAME_WAIT):
                break
            if message:
                times.append((stamp_of(message), received))
                rig.image_frame = header_of(message).frame_id
                try:
                    for image, _ in [] if frame else unpacker.images(message, received):
                        frame = read_frame(image, stamp_of(image) or received)
                except FrameError as error:
                    fault = str(error)
    if frame is None:
        return [], [f"Its frames cannot be used: {fault}."]
    by_stamp, by_arrival = np.median(np.diff(times, axis=0), axis=0) if times[1:] else (0.0, 0.0)
    interval = float(by_stamp or by_arrival)
    rate = f" at {1 / interval:.1f} Hz" if interval > 0 else ""
    count = bag.topics[topic].count
    facts = [
        f"{frame.width}x{frame.height} {frame.encoding}, {count} frame{'s' * (count > 1)}{rate}"
    ]
    if interval > 1 / SLOW_RATE:
        facts.append("That is slow for an impact: use 30 Hz or more.")
    try:
        info = topics.choose_camera_info(bag, topic, settings)
    except InputError as error:
        return facts, [str(error)]
    if message := topics.first_message(bag, info)[1]:
        rig.camera_info = from_camera_info(message, info)
    if found := rig.calibration:
        facts.append(
            f"Calibration {found.source}: focal length {found.matrix[0]:.1f} px, "
            f"{found.model or 'no distortion model'}, {len(found.distortion)} coefficients"
        )
    elif settings.field_of_view:
        focal = rig.lens(frame.width, frame.height).matrix[0, 0]
        facts.append(f"Stated field of view: focal length {focal:.1f} px")
    facts.append(f"Frame {rig.camera_frame or 'not named'}")
    if rig.posed:
        pose = rig.poses(np.array([frame.time]))[0]
        pitch = np.degrees(np.arcsin(np.clip(-pose[2, 2], -1, 1)))
        facts.append(
            f"In '{rig.ground_frame}': {pose[2, 3]:.2f} m up, looking {pitch:.0f} deg down"
        )
    if not rig.calibrated:
        facts.append("There is no CameraInfo, so a field of view will be assumed.")
    if rig.unplaced:
        facts.append("There is no TF for it, so its pose will be taken from the fall.")
    return facts, rig.problems(frame.width, frame.height, frame.time)


def _tree_lines(tree: TransformHistory) -> list[str]:
    links = tree.links()
    roots = sorted({parent for parent, _, _ in links} - {child for _, child, _ in links})
    lines, waiting = [], [(root, 1, "") for root in reversed(roots)]
    shown = set()
    while waiting:
        frame, depth, note = waiting.pop()
        lines.append("  " * depth + frame + note)
        shown.add(frame)  # with two parents, frames may form a loop
        waiting += [
            (child, depth + 1, "" if static else " (moving)")
            for parent, child, static in reversed(links)
            if parent == frame and child not in shown
        ]
    return lines


def _command(path: Path | str, settings: CaptureSettings) -> str:
    words = ["monophysics", "estimate", str(path), "--out", "results"]
    for field in fields(settings):
        if (value := getattr(settings, field.name)) != field.default:
            words += [field.metadata["flag"], str(value)]
    return shlex.join(words)
