"""A bag through the live nodes: ros2 launch cbf_safety_filter replay.launch.py bag:=DIR

The observer and the filter run on the bag's time. There is no bridge, and the graph stays on this
machine, so nothing reaches a drone.
"""

import tempfile
from pathlib import Path

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from cbf_safety_filter.nodes.playback import plan_playback
from cbf_safety_filter.nodes.stack import isolated_environment

SWITCH = ["true", "false"]


def start(context):
    given = context.launch_configurations
    playback = plan_playback(Path(given["bag"]), given["certificate"], given["record"])
    folder = tempfile.TemporaryDirectory(prefix="cbf-replay-")
    parameters = Path(folder.name, "parameters.yaml")
    playback.stack.write_parameters(parameters)
    environment = isolated_environment()
    command = playback.command(float(given["rate"]), given["loop"] == "true")

    actions = [SetEnvironmentVariable(name, value) for name, value in environment.items()]
    actions.append(RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup())))
    for module in playback.stack.modules.values():
        actions.append(
            Node(
                package="cbf_safety_filter",
                executable=f"cbf_{module}",
                namespace=playback.namespace,
                parameters=[parameters],
                output="screen",
            )
        )
    if given["play"] == "true":
        actions.append(ExecuteProcess(cmd=command, output="screen", on_exit=[Shutdown()]))
    actions.append(LogInfo(msg=f"ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']} {' '.join(command)}"))
    return actions


def generate_launch_description():
    optional = [
        ("certificate", "", "Default: the one that the flight was recorded with", None),
        ("record", "", "Directory for a recording of what the nodes now answer", None),
        ("rate", "1.0", "Speed of playback", None),
        ("loop", "false", "Start again at the end; the nodes reset", SWITCH),
        ("play", "true", "With false, run `ros2 bag play` yourself", SWITCH),
    ]
    arguments = [DeclareLaunchArgument("bag", description="A recording, or a bag from cbf export")]
    arguments += [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, default, text, choices in optional
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])
