"""How long a robot waits. The last line is JSON.

    scripts/benchmark latency [--preset P] [--estimator PATH]

replays the sample in real time through a running node, as raw frames at 60 fps that go on after the
drop. `first` and `final` are the seconds from the impact to those messages.

    scripts/benchmark latency --commands 'OLD/bin/monophysics' monophysics --inputs BAG...

times `estimate` from start to exit under two commands by turns, after one run of each that fills
its cache of kernels. An input may have flags of its own: 'BAG --mass 0.2'.
"""

import contextlib
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
from live_camera import parser_for, watched_camera

MEMORY_PERIOD = 1.0  # s


def through_node(given):
    with watched_camera(given) as (rig, camera):
        rig.wait(lambda: given.preset == "quick" or rig.value("refine_worker") == "ready")
        heard, memory = [], [(0.0, 0.0)]

        def over():
            now = time.monotonic()
            heard.extend([now] * (len(rig.results) - len(heard)))
            if now > memory[-1][0] + MEMORY_PERIOD:
                memory.append((now, megabytes(rig.process.pid)))
            return any(result.final for result in rig.results) or rig.process.poll() is not None

        clock = camera.drop_and_hold(over)
        rig.spin(3.0)
        final = rig.results[-1]
        if final.status != "ok":
            sys.exit(f"The drop gave `{final.status}`: {final.message}")
        since = np.round(np.array(heard) - (clock + impact_time(final.trajectory)), 2).tolist()
        return {
            "first": since[0],
            "final": since[-1],
            "messages": since,
            "peak_mb": round(max(used for _, used in memory)),
            "frames_sent": camera.sent,
            "frames_lost": camera.sent - int(rig.value("frames")),
        }


def impact_time(trajectory):
    """When the centre first stops gaining downward speed, s on the images' clock."""
    times = np.array(trajectory.times)
    heights = np.reshape(trajectory.positions, (len(times), -1, 3))[..., 2].mean(axis=1)
    speeds = np.diff(heights) / np.diff(times)
    return times[1 + np.argmax(np.diff(speeds) > 0)]


def megabytes(pid):
    """Of a process and its children, with what they share counted once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for process in [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]:
            with open(f"/proc/{process.pid}/smaps_rollup") as lines:
                total += next(int(line.split()[1]) for line in lines if line.startswith("Pss:"))
    return total / 1e3


def run_once(command, source, preset):
    """Seconds, and the largest process's peak memory in MB."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as log:
        words = [*shlex.split(command), "estimate", *shlex.split(source), "--out", out]
        began = time.perf_counter()
        process = subprocess.Popen([*words, "--preset", preset], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(f"{shlex.join(words)} failed:\n{log.read()[-2000:]}")
        return time.perf_counter() - began, usage.ru_maxrss / 1e3


def side_by_side(given):
    for command in given.commands * (not given.cached):
        run_once(command, given.inputs[0], given.preset)
    rows = []
    for source in given.inputs:
        rows.append([run_once(command, source, given.preset) for command in given.commands])
        print(*(f"{seconds:7.1f} s" for seconds, _ in rows[-1]), source, flush=True)
    seconds, memory = np.array(rows).T
    return {
        "seconds": seconds.mean(axis=1).round(1).tolist(),
        "speedup": round(seconds[0].sum() / seconds[1].sum(), 2),
        "peak_mb": memory.max(axis=1).round().tolist(),
    }


def main():
    parser = parser_for(__doc__.splitlines()[0])
    parser.add_argument("--commands", nargs=2, help="two installed commands, the older first")
    parser.add_argument("--inputs", nargs="+", default=["sample/bag"])
    parser.add_argument("--cached", action="store_true", help="skip the runs that fill the caches")
    given = parser.parse_args()
    print(json.dumps(side_by_side(given) if given.commands else through_node(given)))


if __name__ == "__main__":
    main()
