"""`squeeze.json`, which `docs/grasping.md` describes."""

import json
from pathlib import Path

import numpy as np

from monophysics.machine.atomic import replacing
from monophysics.records.estimate import Estimate
from monophysics.records.squeeze import Squeeze

FORMAT_VERSION = 1
SQUEEZE = "squeeze.json"


def save_squeeze(squeeze: Squeeze, estimate: Estimate, path: Path) -> None:
    """Write all of an estimate's squeeze but its surfaces."""
    with replacing(path) as draft:
        draft.write_text(squeeze_json(squeeze, estimate))


def squeeze_json(squeeze: Squeeze, estimate: Estimate) -> str:
    """The text of that file."""
    plan = squeeze.gripper
    record = {
        "format_version": FORMAT_VERSION,
        "status": estimate.status,
        "frame_id": estimate.frame_id,
        **{name: value for name, value in vars(squeeze).items() if name != "surface"},
        "gripper": plan and {name: x for name, x in vars(plan).items() if name != "command"},
        "readings": [
            {k: x for k, x in vars(one).items() if k != "costs"} for one in squeeze.readings
        ],
        "command": squeeze.command and vars(squeeze.command),
    }
    return json.dumps(record, indent=2, allow_nan=False, default=np.ndarray.tolist) + "\n"
