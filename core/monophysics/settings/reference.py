"""The tables of `docs/settings.md`. `python -m monophysics.settings.reference FILE` renews them."""

import itertools
import json
import re
import sys
from pathlib import Path

from monophysics.settings.loading import declarations


def renewed(page: str) -> str:
    """The page's introduction, followed by a table for each group of settings."""
    lines = [page.partition("\n## ")[0].rstrip()]
    groups = itertools.groupby(declarations().values(), lambda one: one.name.partition(".")[0])
    for group, members in groups:
        lines += ["", f"## {group}", "", "| Name and flag | Default | Values | Meaning |"]
        lines.append("|---" * 4 + "|")
        for one in members:
            names = ", ".join(f"`{name}`" for name in (one.name, one.flag) if name)
            values = re.sub(
                r"^(a (whole )?number from |one of |text|true or false)", "", one.allowed
            )
            cells = (names, f"`{json.dumps(one.default)}`", values)
            lines.append(f"| {' | '.join(cells)} | {one.description} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(renewed(path.read_text(encoding="utf-8")), encoding="utf-8")
