"""Our reading of serialized messages, held to rclpy's writing of them."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cbf_safety_filter.flight.signals import DroneState

pytest.importorskip("cbf_safety_filter_msgs", reason="needs `cbf setup-messages`")
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from cbf_safety_filter.nodes import topics, wire

names = st.text("abc/_é", max_size=17)


def numbers(count):
    return st.tuples(*[st.floats(allow_nan=False)] * count)


@settings(derandomize=True, deadline=None)
@given(st.floats(0, 2e9), names, names, numbers(3), numbers(3), st.none() | numbers(4))
def test_every_field_survives_frame_names_of_any_length(t, frame, child, position, velocity, turn):
    stamp = topics.to_stamp(t)
    state = DroneState(topics.seconds(stamp), position, velocity, turn)
    message = Odometry(child_frame_id=child)
    message.header.stamp, message.header.frame_id = stamp, frame
    topics.fill_odometry(message, state)
    assert wire.read_state(serialize_message(message)) == (stamp, state)
    pose = serialize_message(PoseStamped(header=message.header, pose=message.pose.pose))
    assert wire.read_pose(pose) == (stamp, position, turn or (0.0, 0.0, 0.0, 1.0))


def test_another_byte_order_is_left_to_rclpy():
    pose = struct.pack(">4xiII4s7d", 5, 6, 4, b"map", 1, 2, 3, 0, 0, 0, 1)
    assert wire.read_pose(pose)[1:] == ((1, 2, 3), (0, 0, 0, 1))
    fields = (5, 6, 4, b"map", 4, b"cf1", 1, 2, 3, 0, 0, 0, 1, 7, 8, 9)
    state = wire.read_state(struct.pack(">4xiII4sI4s7d288x3d312x", *fields))[1]
    assert (state.position, state.velocity) == ((1, 2, 3), (7, 8, 9))
