"""The processes that the latency benchmark compares our three nodes with.

`relay.py together` is those nodes in one process. `relay.py EXECUTOR IN OUT` is a bare rclpy node
that passes a pose on; where OUT is a loopback UDP port, as a Crazyflie setpoint packet.
"""

import socket
import struct
import sys

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.experimental import EventsExecutor
from rclpy.qos import qos_profile_sensor_data

EXECUTORS = {"default": SingleThreadedExecutor, "events": EventsExecutor}
MOTORS_OFF_PACKET = struct.pack("<BfffH", 0x3C, 0.0, 0.0, 0.0, 0)


def relay(executor_name: str, source: str, target: str) -> None:
    rclpy.init()
    node = rclpy.create_node(f"relay_of_{source}")
    if target.isdigit():
        radio = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

        def forward(_pose: PoseStamped) -> None:
            radio.sendto(MOTORS_OFF_PACKET, ("127.0.0.1", int(target)))
    else:
        forward = node.create_publisher(PoseStamped, target, 1).publish
    node.create_subscription(PoseStamped, source, forward, qos_profile_sensor_data)
    executor = EXECUTORS[executor_name]()
    executor.add_node(node)
    while rclpy.ok():
        executor.spin_once(0.1)


def together() -> None:
    from cbf_safety_filter.nodes import bridge, observer, safety_filter, shell

    shell.run_node(observer.ObserverNode, safety_filter.SafetyFilterNode, bridge.BridgeNode)


if __name__ == "__main__":
    together() if sys.argv[1] == "together" else relay(*sys.argv[1:4])
