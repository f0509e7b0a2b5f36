"""A policy of your own. It chases heights from below the floor to above the ceiling.

    cbf fly --sim --policy examples/policy_node.py

It needs nothing from cbf_safety_filter: it reads `state` and publishes newtons as a Float64.
"""

import math
import signal
import threading

import rclpy
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64

MASS = 0.03  # kg
PERIOD = 12.0  # s


class RecklessPolicy(Node):
    def __init__(self) -> None:
        super().__init__("reckless_policy")
        self.publisher = self.create_publisher(Float64, "policy/delta_thrust", 1)
        self.create_subscription(Odometry, "state", self.on_state, qos_profile_sensor_data)

    def on_state(self, state: Odometry) -> None:
        t = state.header.stamp.sec + state.header.stamp.nanosec * 1e-9
        z, climb_rate = state.pose.pose.position.z, state.twist.twist.linear.z
        target = 1.2 + math.copysign(2.0, math.sin(math.tau * t / PERIOD))
        acceleration = 4.0 * (target - z) - 2.0 * climb_rate
        self.publisher.publish(Float64(data=MASS * acceleration))


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    stop = threading.Event()  # rclpy's own handlers would end it with a traceback
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    policy = RecklessPolicy()
    while not stop.is_set():
        rclpy.spin_once(policy, timeout_sec=0.1)
