"""The file that a command is about to write."""

from pathlib import Path

from monophysics.errors import InputError


def check_unused(path: Path, overwrite: bool) -> None:
    """Refuse to replace a file unasked."""
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another --out, or add --overwrite.")
