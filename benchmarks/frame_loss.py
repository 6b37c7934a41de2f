"""Does the node take every frame of a reliable raw camera at 60 fps while it fits a drop?"""

import json
import time

from live_camera import parser_for, watched_camera


def main():
    given = parser_for(__doc__).parse_args()

    with watched_camera(given) as (rig, camera):

        def over():
            return any(result.final for result in rig.results) or rig.process.poll() is not None

        start = time.monotonic()
        camera.loop(lambda: True)
        camera.loop(over, drop=False)
        seconds = time.monotonic() - start
        rig.spin(3.0)
        figures = {
            "size": camera.size,
            "frames_per_second": round(camera.sent / seconds, 1),
            "fit_seconds": round(rig.results[-1].seconds, 1),
            "status": rig.results[-1].status,
            "frames_sent": camera.sent,
            "frames_lost": camera.sent - int(rig.value("frames")),
        }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
