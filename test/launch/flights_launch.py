"""launch_testing: the real launch files fly, swap policies, survive a killed node, and exit clean.

Run it with `launch_test test/launch/flights_launch.py`, or through pytest.
"""

import os
import signal
import time
import unittest
from pathlib import Path

import launch_testing
import rclpy
from cbf_safety_filter_msgs.msg import FlightStatus, SimulationReport
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import Node
from launch_testing.actions import ReadyToTest
from std_msgs.msg import Float64
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from cbf_safety_filter.nodes.stack import free_port, isolated_environment
from cbf_safety_filter.resources import config_path, data_directory

os.environ |= isolated_environment()
EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "policy_node.py"
CERTIFICATE = str(config_path("crazyflie_sim.cert"))
PORT = free_port()
CASES = {
    "drop": ("sim", {"duration": "5"}),
    "room": ("sim", {"duration": "6", "certificate": str(config_path("room_sim.cert"))}),
    "own script": ("sim", {"duration": "4", "policy": str(EXAMPLE), "use_sim_time": "true"}),
    "killed filter": ("sim", {"duration": "0"}),
    "shutdown in flight": ("sim", {"duration": "0"}),
    "real": (
        "flight",
        {"duration": "3", "uri": f"udp://127.0.0.1:{PORT}", "certificate": CERTIFICATE},
    ),
}


@launch_testing.parametrize("case", list(CASES))
def generate_test_description(case):
    file, arguments = CASES[case]
    arguments = {"namespace": "cf1", "exit_after_flight": "false", **arguments}
    arguments["params"] = str(Path(__file__).with_name("busy_machine.yaml"))
    path = str(data_directory("launch") / f"{file}.launch.py")
    actions = [GroupAction([IncludeLaunchDescription(path, launch_arguments=arguments.items())])]
    if case == "real":  # the simulator stands where the lab's drone and mocap driver would
        drone = [{"port": PORT, "certificate": CERTIFICATE}]
        actions.append(
            Node(
                package="cbf_safety_filter",
                executable="cbf_simulator",
                namespace="cf1",
                parameters=drone,
            )
        )
    return LaunchDescription([*actions, ReadyToTest()])


class TestFlight(unittest.TestCase):
    def setUp(self):
        rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
        self.addCleanup(rclpy.shutdown)
        self.node = rclpy.create_node("test", namespace="cf1")
        self.addCleanup(self.node.destroy_node)
        self.statuses, self.truths = [], []
        self.node.create_subscription(FlightStatus, "flight/status", self.statuses.append, 10)
        self.node.create_subscription(SimulationReport, "sim/report", self.truths.append, 10)
        self.clearances, self.drawn = [], set()
        self.node.create_subscription(Float64, "sim/min_clearance", self.clearances.append, 10)
        self.node.create_subscription(
            MarkerArray, "markers", lambda array: self.drawn.update(m.ns for m in array.markers), 10
        )

    def wait_until(self, condition):
        deadline = time.monotonic() + 90
        while not condition():
            self.assertLess(time.monotonic(), deadline)
            rclpy.spin_once(self.node, timeout_sec=0.05)

    def wait_for_phase(self, phase):
        self.wait_until(lambda: self.statuses and self.statuses[-1].phase == phase)

    def take_off_by_hand(self):
        wishes = self.node.create_publisher(Float64, "policy/delta_thrust", 1)
        self.node.create_timer(0.05, lambda: wishes.publish(Float64(data=-1.0)))
        self.wait_until(lambda: len(self.statuses) > 20)
        self.assertEqual({status.phase for status in self.statuses}, {"grounded"})
        client = self.node.create_client(Trigger, "takeoff")
        self.wait_until(client.service_is_ready)

        def accepted():
            future = client.call_async(Trigger.Request())
            self.wait_until(future.done)
            return future.result().success

        self.wait_until(accepted)

    def test_flight(self, case, proc_info):
        if case == "real":
            self.take_off_by_hand()
        self.wait_for_phase("filtered")
        if case == "shutdown in flight":
            return  # launch_testing now shuts the launch down, as Ctrl-C does
        if case == "killed filter":
            (victim,) = (p for p in proc_info.processes() if "safety_filter-" in p.name)
            os.kill(victim.process_details["pid"], signal.SIGKILL)
        self.wait_for_phase("grounded")
        truth = self.truths[-1]
        self.assertEqual(self.statuses[-1].fault, "filter-dead" if case == "killed filter" else "")
        self.assertTrue(truth.on_ground and not truth.locked and truth.touchdown_speed <= 1.0)
        self.assertGreaterEqual(truth.min_h, 0.0)
        if case != "killed filter":
            self.assertLess(truth.min_h, 0.7)
        if case == "room":
            self.assertTrue(0 < self.clearances[-1].data < 0.6)
            self.assertLessEqual({"room", "pillar", "desk", "lamp", "tripod", "drone"}, self.drawn)


@launch_testing.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_exit_codes(self, case, proc_info):
        for process in proc_info:
            killed = case == "killed filter" and "safety_filter-" in process.process_name
            self.assertEqual(
                process.returncode, -signal.SIGKILL if killed else 0, process.process_name
            )

    def test_it_had_landed(self, case, proc_output):
        output = "".join(event.text.decode() for event in proc_output)
        self.assertIn("grounded:", output.partition("landing:")[2])
        self.assertEqual("fault" in output, case == "killed filter")
