"""The installed release's version."""

from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree


def own_version() -> str:
    """This release's version, whether it was installed by pip or colcon or is a checkout."""
    try:
        return metadata.version("monophysics")
    except metadata.PackageNotFoundError:
        for folder in Path(__file__).parents:
            for name in ("share/monophysics_ros/package.xml", "package.xml"):
                if (folder / name).is_file():
                    return ElementTree.parse(folder / name).findtext("version", "")
        return "(unknown version)"
