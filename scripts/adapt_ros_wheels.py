"""Make PyPI's ROS 2 wheels fit to build with. Usage: adapt_ros_wheels.py SOURCE_FOLDER"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np

TF2_MSGS = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "CMakeLists.txt": """\
cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
""",
    "package.xml": """\
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>The one message of tf2_msgs that /tf carries.</description>
  <maintainer email="maintainers@monophysics.invalid">The monophysics_ros project</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
""",
}


def point_cmake_at_this_python() -> None:
    """The wheels' CMake files name the include folders of the machine that built them."""
    folders = {
        r'/opt/python/[^";]*/numpy/_?core/include': np.get_include(),
        r'/opt/python/[^";]*/include/python3\.\d+': sysconfig.get_path("include"),
    }
    for path in Path(sys.prefix, "share").glob("*/cmake/*.cmake"):
        text = before = path.read_text()
        for theirs, ours in folders.items():
            text = re.sub(theirs, ours, text)
        if text != before:
            path.write_text(text)


def skip_cpp_type_support() -> None:
    """The wheels have no rclcpp to use it, and it takes most of a build's time."""
    pattern = "rosidl_typesupport_*cpp/cmake/*_generate_interfaces.cmake"
    for path in Path(sys.prefix, "share").glob(pattern):
        path.write_text("")


def write_tf2_msgs(folder: Path) -> None:
    """PyPI has no tf2_msgs. This one is the same on the wire."""
    for name, text in TF2_MSGS.items():
        path = folder / "tf2_msgs" / name
        if not path.exists() or path.read_text() != text:  # a new date would cause a rebuild
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)


if __name__ == "__main__":
    point_cmake_at_this_python()
    skip_cpp_type_support()
    write_tf2_msgs(Path(sys.argv[1]))
