"""`monophysics estimate`: one job for each input, here or on a cluster."""

import argparse
import os
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from monophysics.cli.arguments import settings_from
from monophysics.cli.display import Display
from monophysics.cli.job import Job, Outcome, run_job
from monophysics.cli.manifest import SUMMARY
from monophysics.cli.status import Exit
from monophysics.cli.table import SummaryTable
from monophysics.errors import InputError
from monophysics.shape.optional_parts import check_optional_parts


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Estimate every input, carrying on past a bad one."""
    settings, several = settings_from(options), len(options.inputs) > 1
    if options.out.is_file():
        raise InputError(f"{options.out} is a file. Give a folder for --out.")
    jobs = [
        Job(
            path,
            options.out / name if several else options.out,
            settings,
            options.overwrite,
            options.details,
        )
        for path, name in folder_names(options.inputs).items()
    ]
    if options.scheduler is None:
        check_optional_parts(settings.refine)  # a cluster's are on its workers
        outcomes = _run_here(jobs, display)
    else:
        from monophysics.cli.cluster import run_on_cluster

        outcomes = run_on_cluster(jobs, options.scheduler, display)
    table = SummaryTable(options.out / SUMMARY) if several else None
    counts: Counter[Exit] = Counter()
    with closing(outcomes):
        for job, outcome in outcomes:
            counts[outcome.status] += 1
            if table is not None:
                table.add(job, outcome)
    if table is not None:
        display.say(
            f"{len(jobs)} inputs: {counts[Exit.DONE]} estimated, {counts[Exit.NO_DROP]} with no "
            f"usable drop, {counts[Exit.BAD_INPUT] + counts[Exit.FAULT]} with errors. "
            f"Summary: {table.path}"
        )
    elif counts[Exit.NO_DROP] and outcome.drops:
        display.warn("No drop could be fitted.")
    return min(counts)


def folder_names(inputs: list[Path]) -> dict[Path, str]:
    """A folder name for each distinct input: its own, after its parents' where names clash."""
    distinct = {Path(os.path.abspath(path)): path for path in inputs}
    stems = Counter(path.parent / path.stem for path in distinct)

    def name(path: Path, depth: int) -> str:
        own = path.stem if path.is_file() and stems[path.parent / path.stem] == 1 else path.name
        return "_".join([*path.parts[1:-1], own][-depth:]) or "input"

    names = {path: name(path, 1) for path in distinct}
    for depth in range(2, max(len(path.parts) for path in distinct)):
        uses = Counter(names.values())
        names |= {path: name(path, depth) for path in names if uses[names[path]] > 1}
    uses = Counter([SUMMARY, *names.values()])
    return {
        distinct[path]: text if uses[text] == 1 else f"{text}_{index}"
        for index, (path, text) in enumerate(names.items())
    }


def _run_here(jobs: list[Job], display: Display) -> Generator[tuple[Job, Outcome], None, None]:
    for number, job in enumerate(jobs, 1):
        if len(jobs) > 1:
            display.warn(f"[{number}/{len(jobs)}] {job.input}")
        yield job, run_job(job, display)
