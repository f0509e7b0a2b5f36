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


def start_drone(lab):
    """The simulator stands where the lab's drone and mocap would. Returns its URI."""
    port = free_port()
    lab.start_node("simulator", port=port, certificate=ROOM)
    return f"udp://127.0.0.1:{port}"


def test_twenty_batteries_need_no_restart(lab):
    plan = FlightPlan(start_drone(lab), ROOM, policy="reckless", overrides={"duration": 0.5})
    nodes = lab.start_stack(plan)
    for flight in range(1, 22):
        lab.take_off()
        lab.wait_for_phase("landing")
        status = lab.wait_for_phase("grounded")
        assert status.landings == flight
        assert lab.call("sim/change_battery").success
        lab.pause(2.0)
    assert "restarting" not in nodes["bridge"].log.read_text()


def test_cbf_fly_runs_twice_on_an_untouched_drone(lab):
    uri = start_drone(lab)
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
