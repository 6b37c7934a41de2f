"""Many drops in a looped stream: does each get its result, and does memory stay flat?"""

import json
from collections import Counter

import numpy as np
import psutil
from live_camera import parser_for, watched_camera

from monophysics_ros.objects import MAX_REMEMBERED


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--drops", type=int, default=20)
    given = parser.parse_args()

    memory = []
    with watched_camera(given) as (rig, camera):
        node = psutil.Process(rig.process.pid)

        def finals():
            return [result for result in rig.results if result.final]

        def answered(count):
            if len(finals()) < count:
                return rig.process.poll() is not None
            if count:
                workers = sum(child.memory_info().rss for child in node.children())
                memory.append((node.memory_info().rss / 1e6, workers / 1e6))
                sizes = "node {:.0f} MB, workers {:.0f} MB".format(*memory[-1])
                behind = camera.sent - int(rig.value("frames"))
                status = finals()[count - 1].status
                print(f"{count:3d} {status:9} {sizes}, {behind} frames not yet counted", flush=True)
            return True

        for count in range(given.drops + 1):
            camera.loop(lambda count=count: answered(count), drop=count < given.drops)
        rig.spin(3.0)
        figures = {
            "drops": given.drops,
            "results": dict(Counter(result.status for result in finals())),
            "frames_sent": camera.sent,
            "frames_taken": int(rig.value("frames")),
            "frames_skipped": int(rig.value("skipped_frames")),
            "worker_restarts": int(rig.value("quick_restarts")) + int(rig.value("refine_restarts")),
        }
    steady = np.array(memory[MAX_REMEMBERED:])  # until then, the node's memory of objects fills
    if len(steady) > 1:
        slopes = np.polyfit(np.arange(len(steady)), steady, 1)[0]
        for name, column, slope in zip(("node", "workers"), steady.T, slopes, strict=True):
            figures[f"{name}_mb"] = [round(column.min()), round(column.max())]
            figures[f"{name}_mb_per_drop"] = round(slope, 2)
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
