"""The identified object for other simulators."""

from monophysics.results.files import MUJOCO

DEFAULT_NAMES = {"mujoco": MUJOCO, "drake": "drake.sdf", "usd": "object.usda", "mesh": "object.obj"}
DEFAULT_FILES = (*DEFAULT_NAMES.values(), "drake.vtk")
