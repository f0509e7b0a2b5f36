"""A policy for a room. It chases goals inside the furniture and beyond the walls.

    cbf fly --sim --certificate config/room_sim.cert --policy examples/room_policy_node.py

It needs nothing from cbf_safety_filter: it reads `state` and publishes a velocity as a Twist.
"""

import math
import signal
import threading

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions

GOALS = [(1.0, 1.0, 1.2), (-4.0, -1.0, 1.0), (0.0, -1.2, 2.0), (-1.8, 1.6, 0.4), (4.0, 0.0, 3.0)]
TIME_PER_GOAL = 3.0  # s
SPEED = 3.0  # m/s


class ChasingPolicy(Node):
    def __init__(self) -> None:
        super().__init__("chasing_policy")
        self.publisher = self.create_publisher(Twist, "policy/velocity", 1)
        self.create_subscription(Odometry, "state", self.on_state, qos_profile_sensor_data)

    def on_state(self, state: Odometry) -> None:
        x, y, z = GOALS[int(state.header.stamp.sec / TIME_PER_GOAL) % len(GOALS)]
        here, wish = state.pose.pose.position, Twist()
        way = (x - here.x, y - here.y, z - here.z)
        scale = SPEED / max(math.hypot(*way), 0.1)
        wish.linear.x, wish.linear.y, wish.linear.z = (scale * part for part in way)
        wish.angular.z = 0.5  # rad/s; the velocity is in world axes at any heading
        self.publisher.publish(wish)


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    stop = threading.Event()  # rclpy's own handlers would end it with a traceback
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    policy = ChasingPolicy()
    while not stop.is_set():
        rclpy.spin_once(policy, timeout_sec=0.1)
