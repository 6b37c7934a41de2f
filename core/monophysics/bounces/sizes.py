"""How large dropped objects are. Gravity gives the size, so an odd size shows a wrong clock."""

import numpy as np

from monophysics.records.clip import Clip

USUAL_SIZE = 0.08  # m, the median of what people drop
SIZE_STD = 0.6  # of its logarithm
MIN_SIZE = 0.008  # m
MAX_SIZE = 0.5  # m; a video of an object that seems larger is taken for slow motion


def slow_motion(clip: Clip, size: float) -> str:
    """The message for a clip whose fall implies an object of this size, m."""
    rate = 1 / np.median(np.diff(clip.times))
    return (
        f"This looks like slow motion: at {rate:.0f} frames a second, only an object of "
        f"{size:.1f} m falls so slowly. One of {100 * USUAL_SIZE:.0f} cm would have been filmed at "
        f"about {rate * np.sqrt(size / USUAL_SIZE):.0f}. Give the true frame rate with "
        "--frame-rate, or fix the stamps."
    )
