"""`squeeze.json`, which `docs/grasping.md` describes."""

import json
from pathlib import Path

import numpy as np

from monophysics.atomic import replacing
from monophysics.grasping.squeeze import Squeeze
from monophysics.results.estimate import Estimate

FORMAT_VERSION = 1
SQUEEZE = "squeeze.json"


def save_squeeze(squeeze: Squeeze, estimate: Estimate, path: Path) -> None:
    """Write all of an estimate's squeeze but its surfaces."""
    record = {
        "format_version": FORMAT_VERSION,
        "status": estimate.status,
        "frame_id": estimate.frame_id,
        **{name: value for name, value in vars(squeeze).items() if name != "surface"},
    }
    with replacing(path) as draft:
        text = json.dumps(record, indent=2, allow_nan=False, default=np.ndarray.tolist)
        draft.write_text(text + "\n")
