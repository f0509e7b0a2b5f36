"""The nodes through a lab's day: many batteries, many runs, and nothing left behind."""

import random
import signal
import subprocess
import time

import pytest

from cbf_safety_filter.nodes.stack import FlightPlan, free_port
from cbf_safety_filter.resources import config_path

pytestmark = [pytest.mark.realtime, pytest.mark.slow]

ROOM = str(config_path("room_sim.cert"))
# The simulator stands for the lab's drone and mocap. Each SIGUSR1 is a change of battery.
DRONE = """
import signal, time
from cbf_safety_filter.nodes.shell import run_node
from cbf_safety_filter.nodes.simulator import SimulatorNode

class Lab(SimulatorNode):
    def __init__(self):
        super().__init__()
        self.back_at = None
        signal.signal(signal.SIGUSR1, lambda *_: setattr(self, "back_at", time.monotonic() + 2))
        self.every(0.05, self.change)

    def change(self):
        with self.server.current() as drone:
            if self.back_at:
                drone.running = False
                if time.monotonic() > self.back_at:
                    self.back_at = drone.boot(new_battery=True)

run_node(Lab)
"""


def start_drone(lab):
    port = free_port()
    drone = lab.start(
        "-c", DRONE, "--ros-args", "-p", f"port:={port}", "-p", f"certificate:={ROOM}"
    )
    return drone, f"udp://127.0.0.1:{port}"


def test_twenty_batteries_need_no_restart(lab):
    drone, uri = start_drone(lab)
    plan = FlightPlan(uri, ROOM, policy="reckless", overrides={"duration": 0.5})
    nodes = lab.start_stack(plan)
    for flight in range(1, 22):
        lab.take_off()
        lab.wait_for_phase("landing")
        status = lab.wait_for_phase("grounded")
        assert status.landings == flight
        drone.send_signal(signal.SIGUSR1)
        lab.pause(2.0)
    assert "restarting" not in nodes["bridge"].log.read_text()


def test_cbf_fly_runs_twice_on_an_untouched_drone(lab):
    _, uri = start_drone(lab)
    for _ in range(2):
        options = ("--uri", uri, "--certificate", ROOM, "--policy", "reckless", "--duration", 1)
        assert lab.outcome(lab.fly(*options))[1]["landed"]
        lab.pause(4.5)  # until the watchdog has locked it


def test_two_hundred_nodes_started_and_stopped_leave_no_process(lab):
    chance = random.Random(0)
    for run in range(40):  # of five nodes each
        name = f"{lab.folder.name}_{free_port()}_{run}"
        flight = lab.fly("--sim", "--namespace", name)

        def nodes(name=name):
            listing = subprocess.run(["ps", "-eww", "-o", "args"], capture_output=True, text=True)
            return listing.stdout.count(f"__ns:=/{name} ")

        lab.wait_until(lambda: nodes() == 5)
        time.sleep(chance.uniform(0.0, 8.0))
        flight.send_signal([signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL][run % 4])
        lab.exit_code(flight)
        lab.wait_until(lambda: nodes() == 0)
        log = flight.log.read_text()
        assert "most recent call" not in log and "had to be killed" not in log
