"""Start the estimator, and RViz if asked."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

CONFIG = Path(get_package_share_directory("monophysics_ros"), "config")

# Argument: the parameter that it sets, and its description. Left empty, the file's value holds.
ARGUMENTS = {
    "image": ("capture.image_topic", "Image topic, raw or compressed"),
    "camera_info": ("capture.camera_info_topic", "CameraInfo topic, if not beside the image's"),
    "mask": ("capture.mask_topic", "Topic of masks from your own segmenter"),
    "wrench": ("capture.wrench_topic", "Topic of a wrist sensor, which gives the mass"),
    "gripper": ("grasp.gripper", "Profile of the gripper to command: a name or a file"),
    "ground_frame": ("capture.ground_frame", "TF frame of the results, at or near the table"),
    "bag": ("node.bag", "Replay this bag instead of subscribing"),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    overrides = {
        ARGUMENTS[name][0]: ParameterValue(value, value_type=str)
        for name, value in given.items()
        if value
    }
    params_file = Path(LaunchConfiguration("params_file").perform(context)).expanduser()
    if not params_file.is_file():  # launch_ros would only warn, and go on with the defaults
        raise RuntimeError(f"params_file {params_file} does not exist.")
    estimator = Node(
        package="monophysics_ros",
        executable="estimator",
        name="monophysics",
        namespace="",  # named in full, so that the overrides also beat a section for this node
        parameters=[params_file, overrides],
        output="screen",
        on_exit=Shutdown(),
    )
    fixed_frame = ["-f", given["ground_frame"]] if given["ground_frame"] else []
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(CONFIG / "estimator.rviz"), *fixed_frame],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [estimator, rviz]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=description)
                for name, (_, description) in ARGUMENTS.items()
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(CONFIG / "estimator.yaml"),
                description="Parameter file; the arguments above win over it",
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Start RViz too"),
            OpaqueFunction(function=nodes),
        ]
    )
