"""The settings as a node's parameters."""

from collections.abc import Callable

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from monophysics.errors import InputError
from monophysics.settings import Settings
from monophysics.settings.loading import Declaration, declarations, flatten, load_settings
from monophysics.settings.sections import owned_by_ros
from monophysics_ros.parameter_file import is_live


def declare_settings(node: Node, on_change: Callable[[Settings, set[str]], None]) -> Settings:
    """Declare every setting, with the value that the node was started with.

    `on_change` gets the new settings, and the names that were set.

    The node must have been made with `automatically_declare_parameters_from_overrides`: rclpy
    would otherwise pass over a misspelt key in silence.

    Raises:
        InputError: A key is unknown or a value is impossible.
    """
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not owned_by_ros(name)
    }
    settings = load_settings(overrides=given)
    for name in given:
        node.undeclare_parameter(name)
    for name, value in flatten(settings).items():
        node.declare_parameter(name, value, _describe(declarations()[name]), ignore_override=True)

    def check(changes: list[Parameter]) -> SetParametersResult:
        values = {name: node.get_parameter(name).value for name in declarations()}
        values |= {change.name: change.value for change in changes if change.name in values}
        try:
            on_change(load_settings(overrides=values), {change.name for change in changes})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    return settings


def _describe(setting: Declaration) -> ParameterDescriptor:
    is_float = isinstance(setting.default, float)
    descriptor = ParameterDescriptor(
        description=setting.description,
        additional_constraints=setting.allowed,
        read_only=not is_live(setting.name),
        dynamic_typing=is_float,  # `ros2 param set ... 1000` sends an integer
    )
    if setting.bounds is not None:
        low, high = setting.bounds
        if is_float:
            span = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [span]
        else:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
