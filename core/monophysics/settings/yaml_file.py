"""Read YAML as people and their tools save it."""

import codecs
import re
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, ScalarNode

from monophysics.errors import InputError

LARGEST_FILE = 4 << 20  # bytes; parameter and calibration files hold a few thousand
MAX_VALUES = 100_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODABLE = "\N{REPLACEMENT CHARACTER}"
# OpenCV's FileStorage writes a header and tags that are not YAML. Its matrices read as mappings.
_OPENCV = re.compile(r"\A\s*%YAML[: ]1\.0|!!opencv-[\w-]+")


def read_yaml(path: str | Path, first: bool = False) -> dict[Any, Any]:
    """The mapping in a YAML file; an empty file gives an empty one.

    Byte-order marks, UTF-16, any line end and OpenCV's dialect are understood. Scalars follow
    YAML 1.2, so `1e5` is a float. A key that is given twice is refused. With `first`,
    documents after the first are passed over.

    Raises:
        InputError: The file is missing, is not YAML or holds no mapping.
    """
    path = Path(path)
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path} is over {LARGEST_FILE >> 20} MB: it is not the YAML file meant.")
    try:
        text = _OPENCV.sub("", _decode(data))
        if _too_many_values(text):
            raise InputError(
                f"{path} has over {MAX_VALUES:,} values once its aliases are written out, or an "
                "alias refers to itself. Write the values out."
            )
        documents = YAML(typ="safe", pure=True).load_all(text)
        found = (document for document in documents if document is not None)
        contents = list(islice(found, 1 if first else None)) or [{}]
    except (YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {_explain(error)}.") from error
    if len(contents) > 1:
        raise InputError(f"{path} holds {len(contents)} YAML documents. Remove the `---` between.")
    if not isinstance(contents[0], dict):
        raise InputError(f"{path} must hold `key: value` lines, with a space after each colon.")
    # A legacy code page does no harm in a comment. In a value we would have to guess it.
    if _UNDECODABLE in _decode(data) and _UNDECODABLE in repr(contents[0]):
        raise InputError(f"{path} has a value that is not UTF-8 text. Save the file as UTF-8.")
    return contents[0]


def _too_many_values(text: str) -> bool:
    """Aliases of aliases grow exponentially, so they are counted before anything is built."""
    waiting = list(YAML(typ="safe", pure=True).compose_all(text))
    count = len(waiting)
    while waiting and count <= MAX_VALUES:
        node = waiting.pop()
        if not isinstance(node, ScalarNode):
            inner = chain(*node.value) if isinstance(node, MappingNode) else node.value
            before = len(waiting)
            waiting += inner
            count += len(waiting) - before
    return count > MAX_VALUES


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    text = re.sub(r"\r+\n?", lambda ends: "\n" * (1 if "\n" in ends[0] else len(ends[0])), text)
    # Text pasted from a web page has no-break spaces, and editors leave tabs at line ends.
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{ZERO WIDTH NO-BREAK SPACE}", "")
    return re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE)


def _explain(error: Exception) -> str:
    if isinstance(error, MarkedYAMLError) and error.problem_mark is not None:
        hint = " (use spaces, not tabs)" if r"'\t'" in str(error.problem) else ""
        return f"line {error.problem_mark.line + 1}: {error.problem}{hint}"
    return str(error).splitlines()[0]
