"""Whole flights: separate processes, real DDS, and real cflib against the virtual Crazyflie."""

import math
import signal
import time
from pathlib import Path

import pytest

from cbf_safety_filter.nodes.stack import FlightPlan, free_port
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.scene import FAULTS

ours = pytest.importorskip("cbf_safety_filter_msgs.msg", reason="needs `cbf setup-messages`")
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus  # noqa: E402
from geometry_msgs.msg import Twist  # noqa: E402
from std_msgs.msg import Float64  # noqa: E402
from visualization_msgs.msg import MarkerArray  # noqa: E402

pytestmark = pytest.mark.realtime

EXAMPLE = Path(__file__).parents[2] / "examples" / "policy_node.py"
ROOM = str(config_path("room_sim.cert"))
# One of each reaction always runs; `make test-slow` has the rest.
QUICK_FAULTS = ("mocap-zeros", "policy-nan", "filter-dead", "bridge-dead")


def marked(faults):
    return [pytest.param(f, marks=[] if f in QUICK_FAULTS else pytest.mark.slow) for f in faults]


def errors(diagnostics):
    statuses = [status for report in diagnostics for status in report.status]
    return {
        (s.name, s.message.partition(":")[0]) for s in statuses if s.level == DiagnosticStatus.ERROR
    }


def assert_safe_flight(code, result):
    assert (code, result["fault"], result["landed"]) == (0, "", True), result
    assert result["min_h"] >= 0 and result["touchdown_speed"] <= 1.0


def test_two_drones_fly_apart_by_their_services_on_one_domain(lab):
    """Also: a second flight needs no reboot, and every node exits cleanly."""
    # With no policy the drone stays in hover, however long the checks take.
    one = lab.start_stack(FlightPlan(namespace="cf1", markers=True))
    two = lab.start_stack(FlightPlan(namespace="cf2"))
    truths = {
        name: lab.listen(ours.SimulationReport, f"{name}/sim/report") for name in ("cf1", "cf2")
    }
    lab.wait_for_phase("grounded", "cf2/flight/status")
    lab.take_off("cf1/takeoff")
    lab.wait_for_phase("hover", "cf1/flight/status")
    lab.wait_until(lambda: all(truths.values()) and truths["cf1"][-1].z > 1.0)  # reports can lag
    assert max(report.z for report in truths["cf2"]) == 0.0
    assert not lab.call("cf1/takeoff").success and not lab.call("cf2/land").success
    for process in two.values():
        process.terminate()

    drawn = lab.listen(MarkerArray, "cf1/markers")
    lab.wait_until(lambda: drawn)
    heights = {marker.ns: marker.pose.position.z for marker in drawn[0].markers}
    assert heights["lowest safe height"] == pytest.approx(0.501, abs=1e-3)
    assert heights["highest safe height"] == pytest.approx(1.899, abs=1e-3)
    assert heights["drone"] == pytest.approx(1.2, abs=0.2)

    assert lab.call("cf1/land").success
    assert lab.wait_for_phase("grounded", "cf1/flight/status").landings == 1
    lab.take_off("cf1/takeoff")
    lab.wait_until(lambda: truths["cf1"][-1].z > 0.2)
    assert lab.call("cf1/emergency_stop").success
    lab.wait_until(lambda: truths["cf1"][-1].locked and not truths["cf1"][-1].motors_on)
    lab.wait_until(lambda: "locked" in lab.call("cf1/takeoff").message)
    for process in one.values():
        process.send_signal(signal.SIGINT)
    assert {lab.exit_code(process) for process in (*one.values(), *two.values())} == {0}


def test_the_papers_drop_sinks_and_stays_in_the_set(lab):
    code, result = lab.outcome(lab.fly("--sim", "--policy", "drop", "--duration", 5))
    assert_safe_flight(code, result)
    assert result["min_z"] < 0.9 and result["max_offset"] < 0.3


@pytest.mark.slow
def test_so_does_an_outside_publisher_of_plain_floats(lab):
    flight = lab.fly("--sim", "--policy", "external", "--duration", 5)
    publisher = lab.node.create_publisher(Float64, "policy/delta_thrust", 1)
    lab.node.create_timer(0.05, lambda: publisher.publish(Float64(data=-0.03 * 0.03 * 9.8)))
    code, result = lab.outcome(flight)
    assert_safe_flight(code, result)
    assert result["min_z"] < 0.9


def test_the_example_policy_is_held_in_the_set_on_simulated_time(lab):
    words = ("--policy", EXAMPLE, "--duration", 5, "--use-sim-time", "--namespace", "lab/cf1")
    flight = lab.fly("--sim", *words)
    assert lab.wait_for_phase("filtered", "lab/cf1/flight/status").header.stamp.sec < 1000
    code, result = lab.outcome(flight)
    assert_safe_flight(code, result)
    assert result["min_h"] < 0.6  # it did push towards the boundary


@pytest.mark.parametrize(
    "policy",
    [(), pytest.param(("--policy", EXAMPLE.with_stem("room_policy_node")), marks=pytest.mark.slow)],
)
def test_a_reckless_policy_touches_nothing_in_the_room(lab, policy):
    solves = lab.listen(ours.RoomFilterStatus, "filter/room_status")
    code, result = lab.outcome(lab.fly("--sim", "--certificate", ROOM, "--duration", 4, *policy))
    assert_safe_flight(code, result)
    assert 0 < result["min_clearance"] < 0.6 and result["max_offset"] > 0.7
    assert {name for solve in solves for name in solve.active} - {"speed"}


@pytest.mark.slow
def test_a_keyboard_flies_the_room_and_its_silence_is_a_hover(lab):
    import rclpy

    flight = lab.fly("--sim", "--certificate", ROOM, "--policy", "external", "--duration", 0)
    keyboard = rclpy.create_node("teleop_twist_keyboard", context=lab.node.context)
    keys, backwards = keyboard.create_publisher(Twist, "policy/velocity", 10), Twist()
    lab.wait_for_phase("filtered")
    backwards.linear.x = -1.0
    keys.publish(backwards)
    lab.pause(3.0)
    assert lab.heard["flight/status"][-1].phase == "filtered"
    keyboard.destroy_node()
    _, result = lab.outcome(flight)
    assert (result["fault"], result["landed"]) == ("policy-silent", True)
    assert 1.2 < result["max_offset"] < 1.9  # one key counts for the 1.5 s of policy_timeout


@pytest.mark.parametrize(
    ("fault", "name"),
    [
        ("bridge-dead", "bridge-paused"),
        pytest.param("link-lost", "radio-gap", marks=pytest.mark.slow),
        pytest.param("filter-dead", "command-gap", marks=pytest.mark.slow),
        pytest.param("observer-dead", "pose-gap", marks=pytest.mark.slow),
    ],
)
def test_a_paused_process_or_a_radio_gap_is_named(lab, fault, name):
    words = ("--fault", fault, "--fault-duration", 0.35, "--fault-delay", 0.2, "--duration", 1.5)
    _, result = lab.outcome(lab.fly("--sim", *words))
    assert result["landed"] and name in result["reason"].partition("also seen")[2]


@pytest.mark.slow
def test_cbf_fly_gives_up_on_a_bridge_that_hangs(lab):
    words = ("--fault", "bridge-dead", "--fault-duration", 3600)
    code, result = lab.outcome(lab.fly("--sim", *words))
    assert (code, result["fault"]) == (1, "bridge-dead")


@pytest.mark.parametrize("fault", marked(FAULTS[:-2]))
def test_a_fault_is_reported_and_ends_in_a_soft_landing(lab, fault):
    diagnostics = lab.listen(DiagnosticArray, "/diagnostics")
    _, result = lab.outcome(lab.fly("--sim", "--fault", fault))
    assert (result["fault"], result["landed"]) == (fault, True) and result["touchdown_speed"] <= 1.0
    assert math.isfinite(result["min_h"]) and ("/bridge", fault) in errors(diagnostics)


@pytest.mark.parametrize("fault", marked(FAULTS[-2:]))
def test_the_firmwares_watchdog_stops_the_motors(lab, fault):
    code, result = lab.outcome(lab.fly("--sim", "--fault", fault))
    assert (code, result["fault"], result["landed"]) == (1, fault, False)
    assert result["motors_off_delay"] <= 1.1


def test_ctrl_c_lands_first(lab):
    flight = lab.fly("--sim", "--duration", 0)
    lab.wait_for_phase("filtered")
    flight.send_signal(signal.SIGINT)
    code, result = lab.outcome(flight)
    assert_safe_flight(code, result)
    assert result["touchdown_speed"] < 0.5


def test_a_second_ctrl_c_stops_the_motors(lab):
    flight = lab.fly("--sim")
    lab.wait_for_phase("hover")
    flight.send_signal(signal.SIGINT)
    lab.wait_for_phase("landing")
    lab.pause(0.4)
    flight.send_signal(signal.SIGINT)
    code, result = lab.outcome(flight)
    assert (code, result["fault"], result["landed"]) == (1, "emergency-stop", False)


@pytest.mark.parametrize("victims", ["all", pytest.param("observer", marks=pytest.mark.slow)])
def test_sigterm_lands_first_with_the_observer_still_watching(lab, victims):
    nodes = lab.start_stack(FlightPlan(policy="drop", overrides={"auto_takeoff": True}))
    truth = lab.listen(ours.SimulationReport, "sim/report")
    lab.wait_for_phase("hover")
    stopped = list(nodes.values()) if victims == "all" else [nodes[victims]]
    for process in stopped:
        process.terminate()
    assert {lab.exit_code(process) for process in stopped} == {0}
    assert {status.fault for status in lab.heard["flight/status"]} == {""}
    assert truth[-1].on_ground and truth[-1].touchdown_speed < 0.5 and not truth[-1].locked


def test_killing_cbf_fly_lands_the_drone_and_leaves_no_process(lab):
    flight = lab.fly("--sim", "--duration", 0)
    truth = lab.listen(ours.SimulationReport, "sim/report")
    lab.wait_for_phase("hover")
    children = Path(f"/proc/{flight.pid}/task/{flight.pid}/children").read_text().split()
    flight.kill()

    def alive(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    lab.wait_until(lambda: not any(map(alive, children)))
    assert len(children) == 5 and truth[-1].on_ground and truth[-1].touchdown_speed < 0.5


def test_the_collection_flight_needs_no_certificate(lab):
    code, result = lab.outcome(lab.fly("--sim", "--policy", "collect", "--duration", 4))
    assert (code, result["landed"], result["fault"]) == (0, True, "") and result["min_h"] < 0.9


@pytest.mark.slow
def test_flights_and_batteries_leave_no_lock_hang_or_extra_thread(lab):
    nodes = lab.start_stack(
        FlightPlan(certificate=ROOM, policy="drop", overrides={"duration": 0.5})
    )
    truth = lab.listen(ours.SimulationReport, "sim/report")
    threads = set()
    for flight in range(1, 5):
        lab.take_off()
        lab.wait_for_phase("filtered")
        status = lab.wait_for_phase("grounded")
        assert (status.landings, status.fault, truth[-1].locked) == (flight, "", False)
        threads.add(len(list(Path(f"/proc/{nodes['bridge'].pid}/task").iterdir())))
        assert lab.call("sim/change_battery").success
        lab.pause(1.2)
    assert len(threads) == 1 and truth[-1].touchdown_speed < 0.5
    started = time.monotonic()
    nodes["bridge"].terminate()
    assert lab.exit_code(nodes["bridge"]) == 0 and time.monotonic() - started < 10


@pytest.mark.slow
def test_a_rebooted_drone_is_reconnected_and_flies(lab):
    nodes = lab.start_stack(FlightPlan(policy="drop"))
    lab.wait_for_phase("grounded")
    nodes["simulator"].terminate()
    assert lab.exit_code(nodes["simulator"]) == 0
    lab.pause(1.5)
    lab.start(*nodes["simulator"].args[1:])
    lab.take_off()
    assert lab.wait_for_phase("filtered").fault == ""


@pytest.mark.slow
def test_a_flight_by_uri_reports_estimates(lab):
    port = free_port()
    lab.start_node("simulator", port=port, certificate=ROOM)
    words = ("--certificate", ROOM, "--policy", "drop", "--duration", 5)
    code, result = lab.outcome(lab.fly("--uri", f"udp://127.0.0.1:{port}", *words))
    assert (code, result["landed"], result["simulated"]) == (0, True, False)
    assert result["min_h"] >= 0 and result["min_z"] < 0.9 and result["touchdown_speed"] is None
    assert 0 < result["min_clearance"] < 0.7
