"""The node's state, as /diagnostics shows it."""

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from monophysics.capture.outcomes import StreamStatus
from monophysics_ros.pipeline import Pipeline


def inactive() -> DiagnosticStatus:
    return _status(DiagnosticStatus.WARN, "inactive", {"state": "inactive"})


def awaited(stream: StreamStatus, silent: dict[str, str]) -> list[str]:
    """The inputs that are missing or overdue, and that a drop needs."""
    lacking = dict.fromkeys([*stream.missing, *silent])
    return [name for name in lacking if name not in (*stream.assumed, "wrench")]


def describe(
    stream: StreamStatus,
    silent: dict[str, str],
    finished: bool,
    pipeline: Pipeline,
    troubles: list[str],
) -> DiagnosticStatus:
    """The status of an active node.

    Args:
        stream: The detector's state.
        silent: What is wrong with each overdue input.
        finished: Whether a replayed bag has ended.
        pipeline: The fits.
        troubles: Recent losses, in words.
    """
    queues = {"quick": pipeline.quick.status(), "refine": pipeline.refine.status()}
    unfinished = pipeline.unfinished
    missing = [] if finished else awaited(stream, silent)
    camera = "finished" if finished else "waiting" if missing else stream.state
    state = "estimating" if unfinished and camera != "recording" else camera

    summary = [f"waiting for {', '.join(missing)}" if missing else camera]
    if unfinished:
        activities = [queue.activity for queue in queues.values() if queue.activity]
        summary.append(f"estimating ({'; '.join(activities) or 'queued'})")
    if any(queue.worker == "compiling" for queue in queues.values()):
        summary.append("compiling")
    overdue = [text for name, text in silent.items() if name in awaited(stream, silent)]
    errors = [stream.problem, *overdue, *(queue.problem for queue in queues.values())]
    warnings = [pipeline.saver.problem, *troubles, *silent.values()]
    level = DiagnosticStatus.OK
    if any(errors):
        level = DiagnosticStatus.ERROR
    elif any(warnings) or missing:
        level = DiagnosticStatus.WARN

    values: dict[str, object] = {
        "state": state,
        "camera": camera,
        "missing": ", ".join(missing),
        "frames": stream.frames,
        "frame_rate": f"{stream.frame_rate:.1f}",
        "lost_frames": stream.lost,
        "skipped_frames": stream.skipped,
        "drops": pipeline.drops,
        "unfinished_drops": unfinished,
        "overflows": pipeline.overflows,
    }
    for name, queue in queues.items():
        values |= {f"{name}_{key}": value for key, value in vars(queue).items() if key != "problem"}
    text = " ".join(filter(None, [", ".join(summary) + ".", *dict.fromkeys(errors + warnings)]))
    return _status(level, text, values)


def _status(level: bytes, message: str, values: dict[str, object]) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticStatus(level=level, message=message, values=pairs)
