"""Which of Taichi and its forks is installed, found without the second that its import takes."""

from importlib.util import find_spec


def installed_compiler() -> str:
    """The name of its module; Taichi's if there is none."""
    return next(filter(find_spec, ("taichi", "quadrants", "taichi_forge")), "taichi")
