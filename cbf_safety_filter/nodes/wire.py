"""Reads the two messages on the control path straight from their serialized bytes.

rclpy builds an Odometry from a dozen nested objects, which takes longer than the filter's solve.
"""

import struct
from collections.abc import Callable
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from ..flight.signals import DroneState, Quaternion, Vector
from . import topics

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_PREAMBLE = 4  # bytes; alignment counts from its end
_STAMP, _LENGTH = struct.Struct("<iI"), struct.Struct("<I")
_POSE = struct.Struct("<7d")
_ODOMETRY = struct.Struct("<7d280x4d")  # pose, the last entry of its covariance, velocity


def subscribe_states(node: Node, callback: Callable[[Time, DroneState], None]) -> None:
    """Call `callback(stamp, state)` with the newest message on `state`."""

    def deliver(data: bytes) -> None:
        callback(*read_state(data))

    node.create_subscription(Odometry, "state", deliver, topics.recent(), raw=True)


def read_state(data: bytes) -> tuple[Time, DroneState]:
    if data[:2] == _LITTLE_ENDIAN_CDR:
        stamp, numbers = _unpack(data, 2, _ODOMETRY)
    else:
        message = deserialize_message(data, Odometry)
        stamp, pose, v = message.header.stamp, message.pose, message.twist.twist.linear
        position, orientation = split_pose(pose.pose)
        numbers = (*position, *orientation, pose.covariance[-1], v.x, v.y, v.z)
    measured = numbers[7] < topics.UNKNOWN_VARIANCE
    t = topics.seconds(stamp)
    return stamp, DroneState(t, numbers[:3], numbers[8:], numbers[3:7] if measured else None)


def read_pose(data: bytes) -> tuple[Time, Vector, Quaternion]:
    if data[:2] == _LITTLE_ENDIAN_CDR:
        stamp, numbers = _unpack(data, 1, _POSE)
        return stamp, numbers[:3], numbers[3:]
    message = deserialize_message(data, PoseStamped)
    return (message.header.stamp, *split_pose(message.pose))


def split_pose(pose: Any) -> tuple[Vector, Quaternion]:
    p, q = pose.position, pose.orientation
    return (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)


def _unpack(data: bytes, frame_names: int, layout: struct.Struct) -> tuple[Time, Any]:
    """Both messages are a stamp, then frame names, then doubles."""
    sec, nanosec = _STAMP.unpack_from(data, _PREAMBLE)
    offset = _STAMP.size
    for _ in range(frame_names):
        offset += -offset % 4
        offset += _LENGTH.size + _LENGTH.unpack_from(data, _PREAMBLE + offset)[0]
    offset += -offset % 8
    return Time(sec=sec, nanosec=nanosec), layout.unpack_from(data, _PREAMBLE + offset)
