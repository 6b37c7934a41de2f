"""`summary.csv`: a row for each drop of many inputs, and for each input that gave none."""

import csv
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from monophysics.cli import manifest
from monophysics.cli.job import Job, Outcome
from monophysics.errors import InputError
from monophysics.machine.atomic import replacing
from monophysics.results import files
from monophysics.results.summary import QUANTITIES

FORMAT_VERSION = 1
COLUMNS = (
    *("name", "drop", "status", "stage", "material_model"),
    *(name + end for name in QUANTITIES for end in ("", "_low", "_high")),
    *("unconstrained", "density", "density_assumed", "volume", "mass", "residual", "stamp"),
    *("seconds", "message", "warnings", "input", "format_version"),
)

_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?"
)
# What a spreadsheet would run as a formula, or turn into a truth value, a number or a date.
_NOT_TEXT = re.compile(
    rf"[\s=+\-@'].*|true|false|(?=.*\d)([\d\s.,:/%$()+\-e]|[ap]m|{_MONTHS})+",
    re.IGNORECASE | re.DOTALL,
)

Row = dict[str, object]


class SummaryTable:
    """The table of one output folder. It starts with the inputs that earlier runs put there."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows: dict[str, list[Row]] = {}
        for record in path.parent.glob(f"*/{manifest.MANIFEST}"):
            folder, run = record.parent, manifest.read_run(record.parent)
            if run is not None:
                drops = [d for d in manifest.drop_folders(folder) if (d / files.RESULT).exists()]
                with suppress(InputError):  # damaged; it is reported if this run names its input
                    self._rows[folder.name] = _rows(run.input, drops, run.refusals)

    def add(self, job: Job, outcome: Outcome) -> None:
        """Enter a finished job and write the file, so that it is current if the run is stopped."""
        source = str(job.input.absolute())
        rows = _rows(source, outcome.drops, outcome.refusals)
        rows += [{"status": "error", "message": text, "input": source} for text in outcome.errors]
        if outcome.errors and not outcome.drops:  # then the earlier results are still there
            rows = self._rows.get(job.folder.name, []) + rows
        self._rows[job.folder.name] = rows
        self.path.parent.mkdir(parents=True, exist_ok=True)
        # Without the byte-order mark, Excel reads the file in a legacy code page.
        with (
            replacing(self.path) as draft,
            draft.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(COLUMNS)
            for name in sorted(self._rows):
                for row in self._rows[name]:
                    row = row | {"name": name, "format_version": FORMAT_VERSION}
                    writer.writerow(cell(row.get(column)) for column in COLUMNS)


def cell(value: object) -> object:
    """A value for a CSV cell. Text that a spreadsheet would interpret gets a leading apostrophe."""
    if isinstance(value, list):
        value = "; ".join(value)
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.fullmatch(value) else value


def _rows(
    source: str, drops: list[Path] | tuple[Path, ...], refusals: tuple[str, ...]
) -> list[Row]:
    rows: list[Row] = []
    for drop in drops:
        row: dict[str, Any] = files.read_result(drop)
        row |= {"drop": drop.name, "input": source}
        for name, (low, high) in row.get("intervals", {}).items():
            row |= {f"{name}_low": low, f"{name}_high": high}
        if row.get("status") == "too_stiff":
            row["youngs_modulus"] = None  # a stand-in, which must not enter a column's mean
        rows.append(row)
    return rows + [{"status": "no_drop", "message": text, "input": source} for text in refusals]
