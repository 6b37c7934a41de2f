"""A first sighting of whatever came down in one of the detector's descents."""

from collections.abc import Callable

import numpy as np

from monophysics.capture.detection.detector import Descent
from monophysics.capture.segmentation.background import median_frame
from monophysics.capture.segmentation.cuts import Cut, Segmenter, Window
from monophysics.capture.segmentation.stack import Stacks
from monophysics.capture.tracking.following import FILL

TRAVEL_SHARES = (0.5, 0.8, 0.25, 1.0)
"""Where in a descent the object is sought. Half way, it is clear of the hand and of its shadow."""
WINDOW_WIDTHS = (1.8, 0.8)
"""First windows' sides, in widths of the changed patch. That may hold a hand or a shadow too."""
MAX_SEED_ERROR = 0.1  # of a usable seed's outline, object sizes
GOOD_ERROR = 0.012  # of one that is good enough to end the search


def segmenter_for(stacks: Stacks, fall: Descent) -> Segmenter:
    """With one background from before a descent and one from after it."""
    stack = stacks.survey(fall.width * stacks.detector_scale[0])
    start, end = (stacks.sequence.index(time) for time in (fall.start, fall.end))
    early, late = range(start + 1), range(end, len(stack.times))
    return Segmenter(stack, (median_frame(stack, early), median_frame(stack, late)))


def find_seed(
    stacks: Stacks, segmenter: Segmenter, fall: Descent, is_known: Callable[[Cut], bool]
) -> Cut | None:
    """The clearest object in a descent; None if there is none, or only one that `is_known`."""
    leads = np.array([fall.span(step)[3] for step in range(len(fall.times))])
    steps = [
        int(np.abs(leads - leads[0] - share * fall.travel).argmin()) for share in TRAVEL_SHARES
    ]
    found: list[Cut] = []
    for step in dict.fromkeys(steps):
        box = np.reshape(fall.boxes[step], (2, 2)) * stacks.detector_scale
        frame, down = stacks.sequence.index(fall.times[step]), np.array(fall.direction)
        length, width = np.ptp(box @ down), np.ptp(box @ down[::-1])
        for share in WINDOW_WIDTHS:
            side = share * max(width, length / 2)
            centre = box.mean(axis=0) + down * max(length - FILL * side, 0) / 2
            cut = _centred(segmenter, frame, Window(centre, side, fall.direction))
            if cut and (cut.box[0] < box[1]).all() and (box[0] < cut.box[1]).all():
                if is_known(cut):
                    return None
                found.append(cut)
                if cut.error < GOOD_ERROR:
                    break
        if sum(_expected_error(cut) < GOOD_ERROR for cut in found) > 1:
            break
    if not found:
        return None
    # A part of the object, such as a label, can be as clear as the whole.
    usual = np.median([cut.size for cut in found])
    best = min(found, key=lambda cut: _expected_error(cut) * max(usual / cut.size, 1) ** 2)
    return best if best.error <= MAX_SEED_ERROR else None


def _expected_error(cut: Cut) -> float:
    return cut.error / cut.seen_share**4 if cut.seen_share else np.inf


def _centred(segmenter: Segmenter, frame: int, window: Window) -> Cut | None:
    """The cut of a window that is moved and resized until the object fits it."""
    for _ in range(5):
        cut = segmenter.cut(frame, window)
        if cut is None:
            return None
        side = max(
            cut.extent / FILL, cut.extent + 1.2 * cut.blur, 1.4 * window.side * cut.fills_window
        )
        shift = np.linalg.norm(cut.box.mean(axis=0) - window.centre)
        if not cut.fills_window and abs(np.log(side / window.side)) < 0.25 and shift < 0.15 * side:
            return cut
        window = Window(cut.box.mean(axis=0), side, window.down)
    return None
