"""For `pip install`: the library and command line, without ROS. colcon uses CMakeLists.txt."""

from pathlib import Path
from xml.etree import ElementTree

import setuptools

# An older one ignores pyproject.toml, and installs an empty package named UNKNOWN.
if int(setuptools.__version__.split(".")[0]) < 64:
    raise SystemExit(
        f"monophysics needs setuptools 64 or later, and this is {setuptools.__version__}. "
        "Run `python3 -m pip install --upgrade pip setuptools`, best in a venv, and install again."
    )

package = ElementTree.parse(Path(__file__).with_name("package.xml"))
setuptools.setup(version=package.findtext("version"))
