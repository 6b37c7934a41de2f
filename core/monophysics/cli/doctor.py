"""`monophysics doctor`: the device, and which required and optional parts are present."""

import argparse
import os
import platform
import subprocess
import sys
from importlib import metadata, util

from monophysics.cli.arguments import settings_from
from monophysics.cli.display import Display
from monophysics.cli.status import Exit
from monophysics.cli.version import own_version
from monophysics.errors import InputError
from monophysics.machine.compiler_names import installed_compiler
from monophysics.settings.refine import RefineSettings
from monophysics.shape.optional_parts import check_optional_parts

TRIAL_TIMEOUT = 900.0  # s to start the devices and time them, which compiles kernels

# By the names under which they are imported.
REQUIRED = (
    *("numpy", "scipy", "cv2", "skimage", installed_compiler(), "av", "rosbags", "mcap"),
    *("ruamel.yaml", "lz4", "zstandard", "threadpoolctl", "trimesh", "jinja2", "rich"),
)
OPTIONAL = {
    "torch": "--preset standard and paper (extra `refine`)",
    "geomloss": "--preset standard and paper (extra `refine`)",
    "gsplat": "faster rendering on CUDA (extra `cuda`)",
    "distributed": "--scheduler (extra `cluster`)",
    "mujoco": "running an exported model",
    "rclpy": "the ROS 2 node",
}

_TRIAL = "import sys, monophysics.fit.devices as d; print(d.describe(*sys.argv[1:]))"


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Show the report. The status is not 0 if a quick fit could not run."""
    settings = settings_from(options)
    display.say(
        f"monophysics {own_version()}, Python {platform.python_version()}, "
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    )
    works, device = _try_device(settings.fit.device)
    display.say(f"Device ({settings.fit.device}): {device}\n\nRequired")
    versions = {name: _version(name) for name in (*REQUIRED, *OPTIONAL)}
    for name in REQUIRED:
        display.say(f"  {name:<15} {versions[name] or 'MISSING: install monophysics again'}")
    display.say("\nOptional")
    for name, purpose in OPTIONAL.items():
        display.say(f"  {name:<15} {versions[name] or 'absent':<12}  for {purpose}")
    for name, state in _external_models(settings.refine).items():
        display.say(f"  {name:<15} {state}")
    return Exit.DONE if works and all(versions[name] for name in REQUIRED) else Exit.FAULT


def _version(module: str) -> str:
    """Empty when the module is absent. Importing it would take seconds."""
    try:
        if util.find_spec(module) is None:
            return ""
    except ImportError:
        return ""
    others = {"cv2": ("opencv-python-headless", "opencv-python"), "skimage": ("scikit-image",)}
    found = (d for name in others.get(module, (module,)) for d in metadata.distributions(name=name))
    return next((distribution.version for distribution in found), "present")


def _try_device(device: str) -> tuple[bool, str]:
    """Start the device in another process, since a broken GPU driver can crash or hang."""
    command = [sys.executable, "-c", _TRIAL, device]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=TRIAL_TIMEOUT)
    except subprocess.TimeoutExpired:
        return False, f"FAILED: no answer in {TRIAL_TIMEOUT:.0f} s. Try --device cpu."
    remark = (done.stderr.strip().splitlines() or [""])[-1]
    if done.returncode != 0:
        return False, f"FAILED: {remark.partition('Error: ')[2] or remark or done.returncode}"
    return True, done.stdout.splitlines()[-1] + (f" ({remark})" if remark else "")


def _external_models(settings: RefineSettings) -> dict[str, str]:
    states = {}
    for model, prefix in (("SAM 3D Objects", "sam3d_"), ("SEA-RAFT", "sea_raft_")):
        own = RefineSettings(**{k: v for k, v in vars(settings).items() if k.startswith(prefix)})
        try:
            check_optional_parts(own)
        except InputError as error:
            states[model] = f"UNUSABLE: {error}"
        else:
            unset = f"{'not set up':<12}  see the settings refine.{prefix}*"
            states[model] = unset if own == RefineSettings() else "files found"
    return states
