"""Turns a `Stack` into actions for `ros2 launch`. Only the launch files import this."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.event_handlers import OnShutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from ..core.errors import InputError
from ..resources import config_path
from .parameters import find_parameter, parse_values
from .processes import LANDING_LIMIT
from .stack import FlightPlan, assemble, isolated_environment

PACKAGE = "cbf_safety_filter"

_PLAN_ARGUMENTS = {
    "certificate": "Path of the certificate",
    "problem": "Path of a problem file, in place of a certificate, for policy:=collect",
    "policy": "drop, reckless, unsafe (whichever of these fits), collect, a Python script's path, "
    "or none to run your own",
    "params": "A ROS parameter file, read over config/nodes.yaml",
    "record": "Directory for a recording of the flight",
    "namespace": "Keeps this drone's topics and services apart",
}
_PARAMETERS = ("duration", "thrust_model", "auto_takeoff", "exit_after_flight")
_FLAGS = {"use_sim_time": "Follow /clock", "rviz": "Start RViz", "markers": "Publish RViz markers"}


def describe(defaults: dict[str, str], real: bool, extra: tuple[str, ...]) -> LaunchDescription:
    """`extra` names further node parameters to offer as launch arguments."""
    parameters = {
        name: find_parameter(name).metadata["description"] for name in (*_PARAMETERS, *extra)
    }
    arguments = [DeclareLaunchArgument("uri", description="The Crazyflie's URI")] if real else []
    for name, description in (_PLAN_ARGUMENTS | parameters).items():
        default = defaults.get(name, "")
        arguments.append(
            DeclareLaunchArgument(name, default_value=default, description=description)
        )
    for name, description in _FLAGS.items():
        default = defaults.get(name, "false")
        arguments.append(
            DeclareLaunchArgument(
                name, default_value=default, description=description, choices=["true", "false"]
            )
        )
    start = OpaqueFunction(function=partial(_actions, parameters=list(parameters), real=real))
    return LaunchDescription([*arguments, start])


def _actions(context: LaunchContext, parameters: list[str], real: bool) -> list[Any]:
    given = context.launch_configurations
    if real and not given["uri"]:
        raise InputError("uri is empty")
    plan = FlightPlan(
        uri=given["uri"] if real else "",
        use_sim_time=given["use_sim_time"] == "true",
        markers="true" in (given["markers"], given["rviz"]),
        overrides=parse_values({name: given[name] for name in parameters if given[name]}),
        **{name: given[name] for name in _PLAN_ARGUMENTS},
    )
    stack = assemble(plan)
    folder = tempfile.TemporaryDirectory(prefix="cbf-launch-")
    path = Path(folder.name, "parameters.yaml")
    stack.write_parameters(path)
    actions: list[Any] = [RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))]
    if not real:
        environment = isolated_environment()
        actions += [SetEnvironmentVariable(name, value) for name, value in environment.items()]
        actions.append(LogInfo(msg=f"simulating with ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}"))
    # Left to itself, launch would kill a landing 10 s after Ctrl-C.
    node = partial(
        Node, namespace=plan.namespace, output="screen", sigterm_timeout=str(LANDING_LIMIT)
    )
    for name, module in stack.modules.items():
        # Any other node's death is a fault for the bridge to land from, not a reason to stop.
        on_exit = [Shutdown(reason="the bridge has exited")] if name == "bridge" else None
        executable = f"cbf_{module}"
        actions.append(
            node(package=PACKAGE, executable=executable, parameters=[path], on_exit=on_exit)
        )
    clock = [{"use_sim_time": plan.use_sim_time}]
    if stack.script:
        actions.append(node(executable=sys.executable, arguments=[stack.script], parameters=clock))
    if given["rviz"] == "true":
        view = [
            "-d",
            str(config_path("flight.rviz")),
            "-f",
            stack.parameters["observer"]["world_frame"],
        ]
        actions.append(node(package="rviz2", executable="rviz2", arguments=view, parameters=clock))
    return actions
