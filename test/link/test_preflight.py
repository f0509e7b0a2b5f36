"""`cbf check` on a virtual drone that is carried about by hand, with each mistake in set-up."""

import json
import math
import random
import subprocess
import sys
from dataclasses import replace

import pytest
from scipy.spatial.transform import Rotation

from cbf_safety_filter import Problem
from cbf_safety_filter.flight.limits import FlightSettings
from cbf_safety_filter.flight.mission import Mission
from cbf_safety_filter.flight.pose_gate import PoseSettings
from cbf_safety_filter.flight.preflight import Sample, check_drone, check_mocap
from cbf_safety_filter.links.firmware_info import FirmwareInfo
from cbf_safety_filter.links.interface import SupervisorInfo, Telemetry
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.crtp_server import CrtpServer
from cbf_safety_filter.sim.virtual_crazyflie import DirectLink, VirtualCrazyflie

PROBLEM = config_path("crazyflie_sim.yaml")
ROOM = config_path("room_sim.yaml")
Y_UP = Rotation.from_euler("x", -90, degrees=True)


def by_hand(
    rate=100, age=0.002, scale=1.0, world=None, body_yaw=0.0, body_pitch=0.0, floor=0.0, swing=0.5
):
    """Rest, a lift of a metre, then pitch, roll and yaw in turn: two seconds each."""
    noise, samples, world = random.Random(0), [], world or Rotation.identity()
    for step in range(10 * rate):
        t = step / rate
        pitch, roll, yaw = (
            swing * math.sin(math.pi * t / 2) ** 2 * (t // 2 == i) for i in (2, 3, 4)
        )
        position = [
            noise.gauss(p, 3e-4) for p in (0.2, 0.1, floor + 0.03 + min(max(t / 2 - 1, 0), 1))
        ]
        attitude = Rotation.from_euler("xyz", (roll, pitch, yaw + 1.0))
        seen = world * attitude * Rotation.from_euler("zy", (body_yaw, body_pitch)) * world.inv()
        own = Telemetry(t, 4.1, SupervisorInfo.ARMED, roll, pitch, yaw)
        place = tuple(scale * world.apply(position))
        samples.append(Sample(100 + t + age, 100 + t, place, tuple(seen.as_quat()), own))
    return samples


def failures(findings):
    return {item.name: item.detail for item in findings if item.result == "fail"}


def mocap_failures(samples, problem=PROBLEM, **settings):
    mission = Mission(Problem.load(problem))
    return failures(check_mocap(samples, PoseSettings(**settings), mission, moved=True))


@pytest.mark.parametrize(
    ("mocap", "settings"),
    [({}, {}), ({"world": Y_UP, "scale": 1000.0}, {"up_axis": "y", "units": "mm"})],
)
@pytest.mark.parametrize("problem", [PROBLEM, ROOM], ids=["height", "room"])
def test_a_right_set_up_passes(mocap, settings, problem):
    assert mocap_failures(by_hand(**mocap), problem, **settings) == {}


@pytest.mark.parametrize(
    ("mocap", "settings", "check", "hint"),
    [
        ({"scale": 1000.0}, {}, "placement", "units to mm"),
        ({}, {"units": "mm"}, "axes", "units"),
        ({"world": Y_UP}, {}, "axes", "up_axis"),
        ({}, {"up_axis": "y"}, "axes", "up_axis"),
        ({"body_yaw": math.pi / 2}, {}, "attitude", "nose along +x"),
        ({"body_yaw": math.pi}, {}, "attitude", "nose along +x"),
        ({"body_yaw": math.pi / 4}, {}, "heading", "45 degrees"),
        ({"swing": 0.1}, {}, "attitude", "hardly changed"),
        ({"rate": 50}, {}, "pose rate", "needs 100 Hz"),
        ({"age": 0.08}, {}, "pose age", "80.0 ms"),
        ({"age": 3600.0}, {}, "pose age", "use_receipt_time"),
        ({"age": 0.5}, {}, "poses", "use_receipt_time"),
        ({"scale": 0.0}, {}, "poses", "occluded"),
        ({"rate": 0}, {}, "poses", "pose_topic"),
    ],
)
def test_each_mistake_is_named(mocap, settings, check, hint):
    assert hint in mocap_failures(by_hand(**mocap), **settings)[check]


@pytest.mark.parametrize(
    ("mocap", "check", "hint"),
    [
        ({"body_yaw": math.radians(-8)}, "heading", "8 degrees"),
        ({"body_pitch": math.radians(5)}, "level", "drone level"),
        ({"floor": 0.26}, "placement", "origin"),
        ({"floor": -0.1}, "placement", "origin"),
    ],
)
def test_what_height_forgives_fails_a_room(mocap, check, hint):
    samples = by_hand(**mocap)
    assert hint in mocap_failures(samples, ROOM)[check] and not mocap_failures(samples)


def test_a_body_that_the_cameras_lose_while_it_rests_fails():
    mission, samples = Mission(Problem.load(PROBLEM)), by_hand()[:100]
    findings = check_mocap(samples, PoseSettings(), mission, moved=False, until=102.0)
    assert "lost the drone" in failures(findings)["poses"]


def test_a_single_marker_is_a_note_for_height_and_fails_a_room():
    samples = [replace(sample, orientation=(math.nan,) * 4) for sample in by_hand()]
    findings = check_mocap(samples, PoseSettings(), Mission(Problem.load(PROBLEM)), moved=True)
    assert not failures(findings) and any("facing +x" in item.detail for item in findings)
    assert "three or more markers" in mocap_failures(samples, ROOM)["placement"]


def drone_findings(drone, tag="2026.08", **flight):
    drone.advance_to(0.2)
    mission, firmware = Mission(Problem.load(PROBLEM)), FirmwareInfo(tag=tag)
    return check_drone(DirectLink(drone), firmware, FlightSettings(**flight), mission)


@pytest.mark.parametrize(
    ("tag", "hint"), [("2025.02", "about 0.43 N"), ("2025.02 +9", "no release")]
)
def test_firmware_whose_thrust_is_in_doubt_gets_a_note(tag, hint):
    _, build, _ = drone_findings(VirtualCrazyflie(), tag, thrust_model="cf21-2025.02")
    assert build.result == "note" and hint in build.detail


def test_a_slow_link_and_a_lock_are_named_with_their_remedies():
    drone = VirtualCrazyflie()
    drone.radio_delay = 0.08
    drone.firmware.supervisor.request_stop()
    found = failures(drone_findings(drone))
    assert "Crazyradio nearer" in found["link"] and "--restart" in found["battery"]


def test_old_firmware_and_a_low_battery_are_named():
    drone = VirtualCrazyflie()
    drone.firmware.battery.sag_to(3.5)
    found = failures(drone_findings(drone, "2025.02"))
    assert "use cf21-2025.02" in found["firmware"] and "3.50 V" in found["battery"]


def cbf_check(*arguments):
    pytest.importorskip("rclpy", reason="needs the flight extra")
    command = [sys.executable, "-m", "cbf_safety_filter", "check", "--json", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "Traceback" not in done.stderr and "Warning" not in done.stderr
    return done.returncode, json.loads(done.stdout)


@pytest.mark.realtime
def test_the_simulated_drone_is_ready(tmp_path):
    params = tmp_path / "fast.yaml"  # so that a busy machine still reaches 100 Hz
    params.write_text("/**/simulator: {ros__parameters: {rate: 400}}")
    options = ("--problem", ROOM, "--namespace", "preflight", "--params", params, "--listen", 1)
    code, report = cbf_check("--sim", *options)
    assert (code, report["ready"]) == (0, True), report
    names = {check["name"] for check in report["checks"]}
    assert names >= {"link", "firmware", "battery", "pose rate", "pose age", "estimator", "problem"}


@pytest.mark.realtime
def test_with_no_mocap_it_fails_and_has_commanded_nothing():
    drone, setpoints = VirtualCrazyflie(), []
    with CrtpServer(drone) as server:
        server.on_setpoint = lambda _t, setpoint: setpoints.append(setpoint)
        code, report = cbf_check("--uri", server.uri, "--problem", PROBLEM, "--namespace", "blind")
    assert code == 1
    assert [check["name"] for check in report["checks"] if check["result"] == "fail"] == ["poses"]
    assert not setpoints and drone.firmware.supervisor.kept_alive_at == math.inf


def test_a_drone_too_heavy_for_the_thrust_model_is_refused(tmp_path):
    heavy = tmp_path / "heavy.yaml"
    heavy.write_text(PROBLEM.read_text().replace("mass: 0.03,", "mass: 0.044,"))
    code, report = cbf_check("--sim", "--problem", heavy)
    assert code == 2 and "thrust model cf21 gives" in report["error"]
