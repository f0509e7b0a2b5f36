"""Our reading of serialized messages, held to rclpy's writing of them."""

import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cbf_safety_filter.flight.signals import DroneState
from cbf_safety_filter.flight.wishes import Kind, Wish

pytest.importorskip("cbf_safety_filter_msgs", reason="needs `cbf setup-messages`")
from geometry_msgs.msg import PoseStamped, Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from cbf_safety_filter.nodes import topics, wire
from cbf_safety_filter.nodes.policy_topics import read_wish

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


def test_each_policy_topic_means_what_the_manual_says():
    twist = Twist(linear=Vector3(x=1.0, y=2.0, z=3.0), angular=Vector3(x=4.0, y=5.0, z=6.0))
    assert read_wish(Kind.ACCELERATION, twist.linear) == Wish(Kind.ACCELERATION, (1, 2, 3))
    assert read_wish(Kind.VELOCITY, twist) == Wish(Kind.VELOCITY, (1, 2, 3), yaw_rate=6)
    assert read_wish(Kind.ATTITUDE, twist) == Wish(Kind.ATTITUDE, (4, 5, 3), yaw_rate=6)
    goal = PoseStamped()
    goal.pose.position.y, turn = 2.0, goal.pose.orientation
    turn.z = turn.w = 3.0
    assert read_wish(Kind.POSITION, goal).heading == pytest.approx(math.pi / 2)
    turn.z = turn.w = 0.0
    assert read_wish(Kind.POSITION, goal) == Wish(Kind.POSITION, (0, 2, 0))
    turn.w = math.nan
    assert not read_wish(Kind.POSITION, goal).valid
