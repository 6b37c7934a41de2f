"""The commented parameter file. Run as a module, this prints it."""

import json
import textwrap

from monophysics.settings.loading import declarations

_HEAD = """\
# Every parameter of the estimator, at its default. Copy this file, keep what you change, and give
# it to the launch file as params_file:=FILE or to `monophysics estimate` as --config FILE.
#
# It follows from the settings' declarations. After changing those, run:
#   scripts/run python -m monophysics_ros.parameter_file > config/estimator.yaml

/**:
  ros__parameters:"""


def is_live(name: str) -> bool:
    """Whether a setting may change while the node runs. It then holds from the next drop."""
    return name.startswith(("fit.", "refine.", "grasp.")) and name != "fit.device"


def render() -> str:
    lines, previous = [_HEAD], None
    for name, setting in declarations().items():
        group, _, key = name.partition(".")
        if group != previous:
            lines += [""] * (previous is not None) + [f"    {group}:"]
            previous = group
        comment = setting.description
        if setting.bounds or setting.choices:
            comment += f" ({setting.allowed})"
        lines += textwrap.wrap(
            comment, 100, initial_indent="      # ", subsequent_indent="      # "
        )
        lines.append(f"      {key}: {json.dumps(setting.default)}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(render(), end="")
