"""For `pip install`: the library and command line, without ROS. colcon uses CMakeLists.txt."""

import platform
import sys
from pathlib import Path
from xml.etree import ElementTree

import setuptools

# An older one ignores pyproject.toml, and installs an empty package named UNKNOWN.
if int(setuptools.__version__.split(".")[0]) < 64:
    raise SystemExit(
        f"monophysics needs setuptools 64 or later, and this is {setuptools.__version__}. "
        "Run `python3 -m pip install --upgrade pip setuptools`, best in a venv, and install again."
    )

if sys.version_info >= (3, 14) and platform.machine() == "aarch64":
    raise SystemExit(
        "Neither Taichi nor a fork of it has a wheel for Python 3.14 on aarch64. "
        "Install monophysics under Python 3.10 to 3.13."
    )

package = ElementTree.parse(Path(__file__).with_name("package.xml"))
setuptools.setup(version=package.findtext("version"))
