"""Many scenes' scores: their means and the best constant guess, as text and as JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from monophysics.evaluation.scoring import Score

FORMAT_VERSION = 1
GUESSED = ("v0", "log_E", "nu", "log_yield")
TABLES = (
    (*GUESSED, "log_slow", "model", "covered", "width", "covered_nu", "covered_yield"),
    ("force", "f_covered", "f_width"),
    ("distance", "volume", "shape", "chamfer", "emd", "centre", "psnr", "ssim", "lpips", "seconds"),
)

Row = dict[str, float]


def means(rows: Sequence[Row]) -> Row:
    """Each column's mean over the rows that have it."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: float(np.mean([row[name] for row in rows if name in row])) for name in names}


def constant_guesses(scores: Sequence[Score]) -> list[Row]:
    """For each scene, the errors of answering every scene with the median of their true values.

    No constant has a lower mean absolute error. A column needs two scenes.
    """
    rows: list[Row] = [{} for _ in scores]
    for name in GUESSED:
        truths = {k: score.truths[name] for k, score in enumerate(scores) if name in score.truths}
        if len(truths) > 1:
            guess = np.median(list(truths.values()), axis=0)
            for k, true in truths.items():
                rows[k][name] = float(np.abs(true - guess).mean())
    return rows


def as_record(scores: Sequence[Score]) -> dict[str, Any]:
    """What `evaluation.json` holds."""
    guesses = constant_guesses(scores)
    return {
        "format_version": FORMAT_VERSION,
        "mean": means([score.values for score in scores]),
        "constant_guess": means(guesses),
        "scenes": {
            score.name: {"problem": score.problem or None, **score.values, "constant_guess": guess}
            for score, guess in zip(scores, guesses, strict=True)
        },
    }


def as_text(scores: Sequence[Score]) -> str:
    """The tables, then the problems. A column that no scene has is left out."""
    guesses = constant_guesses(scores)
    rows = [(score.name, score.values, guess) for score, guess in zip(scores, guesses, strict=True)]
    mean = means([score.values for score in scores])
    rows.append(("mean", mean, means(guesses)))
    parts = []
    for table in TABLES:
        if columns := [name for name in table if name in mean]:
            cells = [
                [title, *(_cell(values.get(name), guess.get(name)) for name in columns)]
                for title, values, guess in rows
            ]
            parts.append(aligned([["scene", *columns], *cells]))
    if any(guesses):
        parts[0] += "\nIn brackets: the error of the best constant guess for these scenes."
    problems = [f"{score.name}: {score.problem}" for score in scores if score.problem]
    parts.append("\n".join([f"Scenes: {len(scores)}. With a problem: {len(problems)}.", *problems]))
    return "\n\n".join(parts)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells as lines: the first column flush left, the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def _cell(value: float | None, guess: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.{1 if value >= 10 else 3}f}" + ("" if guess is None else f" ({guess:.3f})")
