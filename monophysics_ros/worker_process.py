"""What runs in a worker process: the only place where the node's side loads Taichi and torch."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
import time
import traceback
from dataclasses import replace
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from monophysics.api import squeeze
from monophysics.errors import MonophysicsError
from monophysics.grasping.defaults import pick, with_advice, with_grasp
from monophysics.machine.progress import Progress
from monophysics.records.estimate import Estimate
from monophysics.results import seen_at_rest
from monophysics.results.files import save_estimate
from monophysics_ros import products
from monophysics_ros.transfer import receive, send

CANCEL = "cancel"
REPORT_PERIOD = 0.1  # s between progress reports, at least

_PR_SET_PDEATHSIG = 1


class _Cancelled(BaseException):
    """Not an Exception, so that no handler inside the fit takes it for a failed rollout."""


def needs_renderer(estimate: Estimate) -> bool:
    """Whether its report needs torch and Taichi, so that only a worker can write it."""
    return estimate.twin is not None and estimate.twin.gaussians is not None


def return_free_memory() -> None:
    """glibc keeps freed frames in each thread's arena, so the process would only ever grow."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def serve(connection: Connection) -> None:
    """Answer each `(task, arguments)` with `progress` replies and then one other reply."""
    while True:
        request = receive(connection)
        if request == CANCEL:  # it crossed with the answer
            continue
        task, arguments = request
        try:
            reply = ("done", _perform(task, arguments, _reporter(connection)))
        except _Cancelled:
            reply = ("refused", "The fit was cancelled.")
        except MonophysicsError as error:
            reply = ("refused", str(error))
        except MemoryError:
            reply = ("broken", "ran out of memory")
        except Exception as error:
            traceback.print_exc()
            reply = ("broken", f"crashed ({type(error).__name__}: {error!s:.300})")
        send(connection, reply)
        del request, arguments, reply  # an idle worker holds no clip
        return_free_memory()


def _perform(task: str, arguments: dict[str, Any], progress: Progress) -> Any:
    if task == "stand_by":
        return None
    if task == "ready_to_squeeze":
        import_module("monophysics.library.picking")
        return None
    if task.startswith("library."):
        return getattr(products, task.removeprefix("library."))(**arguments)
    if task == "squeeze":
        return squeeze(**arguments)
    if task == "combine":
        from monophysics.results.combination import combine

        return with_grasp(combine(**arguments))
    if task == "grasp":
        return with_grasp(**arguments)
    if task == "pick":
        return pick(**arguments)
    if task in ("find_on_table", "is_still_there"):
        return getattr(seen_at_rest, task)(**arguments)
    if task == "grasp_at_rest":
        estimate, settings = arguments.pop("estimate"), arguments.pop("settings")
        twin = seen_at_rest.as_it_lies(estimate.twin, **arguments)
        return with_grasp(replace(estimate, twin=twin), settings)
    if task == "segment":
        return arguments["recording"].to_clip()

    from monophysics.fit import estimator
    from monophysics.fit.early import early_estimate
    from monophysics.prediction import release

    if task == "warm_up":
        return estimator.warm_up(**arguments)
    if task in ("predict", "place"):
        return getattr(release, task)(**arguments)
    clip, settings = arguments["clip"], arguments["settings"]
    if task == "early":
        early = early_estimate(clip, settings, progress)
        return early and with_advice(early)
    if task == "quick":
        quick = with_advice(estimator.quick_estimate(clip, settings, progress))
        # Sealed, because unpickling it on its way through the node would import Taichi there.
        return replace(quick, resume=pickle.dumps(quick.resume))
    quick = replace(arguments["quick"], resume=pickle.loads(arguments["quick"].resume))
    refined = with_grasp(estimator.refine_estimate(clip, quick, settings, progress))
    if arguments["folder"] is not None and needs_renderer(refined):
        with contextlib.suppress(OSError, MonophysicsError):  # the node tries too, and reports it
            save_estimate(refined, arguments["folder"], clip)
    return refined


def _reporter(connection: Connection) -> Progress:
    due = 0.0

    def report(stage: str, share: float) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        due = time.monotonic() + REPORT_PERIOD
        if connection.poll() and receive(connection) == CANCEL:
            raise _Cancelled
        send(connection, ("progress", (stage, float(share))))

    return report


def _step_back(niceness: int) -> None:
    """Leave the processor and the memory to the node, and never outlive it."""
    os.setpgid(0, 0)  # Ctrl-C is the node's to handle, and it can end our children with us
    os.nice(niceness)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")


if __name__ == "__main__":
    _step_back(int(sys.argv[2]))
    with contextlib.suppress(EOFError, ConnectionError):
        serve(Connection(int(sys.argv[1])))
