"""`monophysics evaluate`: fit scenes with known values, and score the results."""

import argparse
import json
from dataclasses import dataclass

from monophysics.cli import manifest
from monophysics.cli.arguments import settings_from
from monophysics.cli.display import Display
from monophysics.cli.job import Job, run_job
from monophysics.cli.status import Exit
from monophysics.errors import InputError
from monophysics.evaluation import tables
from monophysics.evaluation.reference import BAG, Reference, load_references
from monophysics.evaluation.scoring import Score, score_scene
from monophysics.machine.atomic import replacing

EVALUATION = "evaluation.json"


@dataclass(frozen=True)
class _Aside:
    """Keeps standard output for the tables."""

    display: Display

    def say(self, text: str) -> None:
        self.display.warn(text.partition("\n")[0])

    def warn(self, text: str) -> None:
        self.display.warn(text)

    def progress(self, stage: str, share: float) -> None:
        self.display.progress(stage, share)


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Score every scene, carrying on past a bad one."""
    if options.out.is_file():
        raise InputError(f"{options.out} is a file. Give a folder for --out.")
    references = load_references(options.scenes)
    jobs = [_job(reference, options) for reference in references]
    lpips = None
    if options.lpips_weights:
        from monophysics.evaluation.perceptual import Lpips

        lpips = Lpips(options.lpips_weights)
    options.out.mkdir(parents=True, exist_ok=True)

    scores = []
    for number, (reference, job) in enumerate(zip(references, jobs, strict=True), 1):
        display.warn(f"[{number}/{len(jobs)}] {reference.folder}")
        if problem := _fit_if_needed(job, _Aside(display)):
            scores.append(Score(reference.name, problem))
        else:
            display.progress("Scoring", 0.0)
            scores.append(score_scene(reference, job.folder, lpips))
    display.say(tables.as_text(scores))
    with replacing(options.out / EVALUATION) as draft:
        draft.write_text(json.dumps(tables.as_record(scores), indent=2) + "\n")
    return Exit.NO_DROP if any(score.problem for score in scores) else Exit.DONE


def _job(reference: Reference, options: argparse.Namespace) -> Job:
    """The scene's own settings win over `--config`, and give way to `--set` and the flags."""
    known = [f"{name}={value}" for name, value in reference.settings.items()]
    settings = settings_from(argparse.Namespace(**vars(options) | {"set": known + options.set}))
    return Job(reference.folder / BAG, options.out / reference.name, settings, options.overwrite)


def _fit_if_needed(job: Job, display: Display) -> str:
    """Fit unless the folder holds finished results. Returns why there is nothing to score."""
    earlier = manifest.read_run(job.folder)
    held = earlier.complete if earlier else bool(manifest.drop_folders(job.folder))
    if job.overwrite or not held:
        return " ".join(run_job(job, display).errors)
    wanted = manifest.Run.of(job.input, job.settings)
    difference = wanted.difference(earlier)
    if earlier and earlier.fingerprint != wanted.fingerprint:
        return f"{job.folder} holds results {difference}. Add --overwrite to fit this scene."
    display.warn(
        f"Scoring the results {difference or 'already'} in {job.folder}; --overwrite refits."
    )
    return ""
