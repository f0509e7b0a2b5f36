"""Real cflib against the virtual Crazyflie, over UDP on loopback."""

import math
import os
import struct
import threading
import time

import pytest

pytest.importorskip("cflib", reason="needs the flight extra")

from cbf_safety_filter.links.cflib_link import CrazyflieLink, LinkError
from cbf_safety_filter.links.firmware_info import FirmwareInfo
from cbf_safety_filter.links.interface import MOTORS_OFF, Estimator, Setpoint, SupervisorInfo
from cbf_safety_filter.links.thrust import thrust_model
from cbf_safety_filter.sim.crtp_server import CrtpServer
from cbf_safety_filter.sim.virtual_crazyflie import VirtualCrazyflie

pytestmark = pytest.mark.realtime

SPIN = Setpoint(0.0, 0.0, 0.0, 20000)  # the motors run and the drone stays on the floor


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


@pytest.fixture
def drone():
    drone = VirtualCrazyflie()
    drone.advance_to(0.2)
    return drone


@pytest.fixture
def server(drone):
    with CrtpServer(drone) as server:
        yield server


@pytest.fixture
def link(server):
    with CrazyflieLink(server.uri) as link:
        yield link


def tap(server, drop=lambda packet: False):
    """Collects the packets that reach the drone, and loses those that `drop` picks."""
    packets, answer = [], server.responder.answer

    def tapped(packet):
        if drop(packet):
            return None
        packets.append(packet)
        return answer(packet)

    server.responder.answer = tapped
    return packets


def setpoints(packets):
    return [struct.unpack("<fffH", packet[1:]) for packet in packets if packet[:1] == b"\x3c"]


def test_connecting_and_closing_command_nothing(server):
    packets = tap(server)
    with CrazyflieLink(server.uri) as link:
        assert link.error is None and link.firmware == FirmwareInfo()
        assert link.telemetry.battery == pytest.approx(4.2)
        assert SupervisorInfo.CAN_FLY in link.telemetry.supervisor
        time.sleep(0.15)
    assert link.error == "not connected"
    assert not {packet[0] for packet in packets if packet} & {0x2E, 0x3C, 0x7D, 0x9D}


@pytest.mark.parametrize(
    ("setpoint", "wire"),
    [
        (Setpoint(*map(math.radians, (1, 2, 3)), 40000), (1, -2, -3, 40000)),
        (Setpoint(math.nan, math.inf, math.nan, 70000), (0, -45, 0, 60000)),
        (Setpoint(0.0, 0.0, 0.0, 40000.0), (0, 0, 0, 40000)),
        (Setpoint(0.0, 0.0, 0.0, -5), (0, 0, 0, 0)),
    ],
)
def test_the_wire_carries_bounded_values_in_the_firmwares_signs(
    server, link, setpoint, wire, eventually
):
    packets = tap(server)
    link.send(Setpoint(0.0, 0.0, 0.0, math.nan))
    link.send(setpoint)
    eventually(lambda: setpoints(packets))
    assert setpoints(packets) == [pytest.approx(wire)]


def test_it_flies_and_reports_its_attitude_in_ros_signs(drone, link, eventually):
    link.send(MOTORS_OFF)
    turning = Setpoint(-0.1, 0.2, 0.5, 50000)
    eventually(lambda: link.telemetry.yaw > 0.3, lambda: link.send(turning))
    assert (link.telemetry.roll, link.telemetry.pitch) == pytest.approx((-0.1, 0.2), abs=0.03)
    assert drone.quadrotor.yaw > 0 and min(drone.quadrotor.velocity) > 0


@pytest.mark.parametrize("orientation", [(0.0, 0.0, 0.6, 0.8), None, (math.nan,) * 4])
def test_the_kalman_estimator_starts_on_the_streamed_pose(drone, link, orientation, eventually):
    link.send_pose((1.0, -2.0, 0.03), orientation)
    link.select_estimator()
    eventually(lambda: link.telemetry.estimator is Estimator.KALMAN)
    eventually(lambda: link.telemetry.position == pytest.approx((1.0, -2.0, 0.03)))
    yaw = 2 * math.atan2(0.6, 0.8) if orientation and orientation[0] == 0 else 0.0
    assert link.telemetry.yaw == pytest.approx(yaw, abs=1e-3)
    eventually(
        lambda: link.telemetry.position == pytest.approx((0.5, 0.5, 0.0)),
        lambda: link.send_pose((0.5, 0.5, 0.0), orientation),
    )


def test_a_blocked_send_neither_blocks_the_caller_nor_builds_a_backlog(
    drone, server, link, eventually
):
    packets = tap(server)
    with link._connection.session._send_lock:  # what a full radio queue holds for two seconds
        link.arm(True)
        eventually(lambda: not link._connection._outbox)
        link.send(MOTORS_OFF)
        for thrust in range(19000, 20001):
            link.send(Setpoint(0.0, 0.0, 0.0, thrust))
    eventually(lambda: drone.firmware.motors_on)
    assert [thrust for *_, thrust in setpoints(packets)] == [0, 20000]


def test_a_peer_that_dies_under_heavy_traffic_is_reported_and_hangs_nothing(
    server, link, eventually
):
    def traffic():
        link.send(SPIN)
        link.arm(True)

    threading.Timer(0.1, server.stop).start()
    eventually(lambda: link.error, traffic)
    assert "nothing listens" in link.error


def test_a_silent_peer_is_noticed_and_may_come_back(drone, link, eventually):
    drone.radio_on, since = False, time.monotonic()
    eventually(lambda: link.error)
    assert time.monotonic() - since > 0.5 and "sent nothing" in link.error
    drone.radio_on = True
    link.send(MOTORS_OFF)
    eventually(lambda: drone.firmware.motors_on and not link.error, lambda: link.send(SPIN))


def test_a_caller_that_hangs_trips_the_emergency_watchdog(link, eventually):
    link.keep_alive()
    eventually(lambda: SupervisorInfo.LOCKED in link.telemetry.supervisor)


def test_closing_with_the_motors_running_stops_them_and_leaves_no_lock(
    drone, server, link, eventually
):
    link.send(MOTORS_OFF)
    eventually(lambda: SupervisorInfo.FLYING in link.telemetry.supervisor, lambda: link.send(SPIN))
    link.close()
    time.sleep(0.1)
    server.stop()
    assert not drone.firmware.motors_on
    drone.advance_to(drone.t + 10.0)
    assert SupervisorInfo.CAN_FLY in drone.report().supervisor


@pytest.mark.filterwarnings("ignore:The supervisor subsystem")
@pytest.mark.parametrize(("tag", "protocol"), [("2026.08", 12), ("2025.12", 10)])
def test_arming_and_a_last_emergency_stop_reach_old_and_new_firmware(tag, protocol, eventually):
    drone = VirtualCrazyflie(thrust_model=thrust_model("cf21-brushless"))
    drone.advance_to(0.2)
    with CrtpServer(drone, firmware=FirmwareInfo("Crazyflie 2.1 Brushless", tag, protocol)) as peer:
        with CrazyflieLink(peer.uri) as link:
            assert (link.firmware.tag, link.firmware.protocol) == (tag, protocol)
            link.arm(True)
            eventually(lambda: SupervisorInfo.CAN_FLY in link.telemetry.supervisor)
            link.emergency_stop()
        eventually(lambda: drone.firmware.locked)


def test_a_mute_peer_ends_in_a_timeout(drone, server):
    drone.radio_on, since = False, time.monotonic()
    with pytest.raises(LinkError, match="does not answer"):
        CrazyflieLink(server.uri, timeout=0.3).connect()
    assert time.monotonic() - since < 6.0


def test_a_closed_port_is_explained_without_a_traceback(server, caplog):
    server.stop()
    with pytest.raises(LinkError, match="nothing listens"):
        CrazyflieLink(server.uri).connect()
    assert "Traceback" not in caplog.text


@pytest.mark.parametrize("header", [b"\x2c", b"\x2d"], ids=["table", "parameter value"])
def test_a_lost_handshake_packet_costs_only_a_retry(server, header):
    lost = []
    tap(server, drop=lambda packet: packet[:1] == header and not lost and not lost.append(packet))
    with CrazyflieLink(server.uri) as link:
        assert lost and link.error is None


def test_a_drone_that_would_read_thrust_as_a_height_is_refused(server):
    server.responder.parameters["flightmode.posSet"] = 1
    with pytest.raises(LinkError, match="flightmode.posSet is 1"):
        CrazyflieLink(server.uri).connect()


def test_fifty_reconnects_leave_no_lock_thread_or_socket(drone, server, eventually):
    link = CrazyflieLink(server.uri)
    threads, files = set(threading.enumerate()), len(os.listdir("/proc/self/fd"))
    for _ in range(50):
        link.connect()
        link.send(MOTORS_OFF)
        eventually(lambda: drone.firmware.motors_on, lambda: link.send(SPIN))
        link.close()
        eventually(lambda: not drone.firmware.motors_on)
        assert set(threading.enumerate()) <= threads
    assert len(os.listdir("/proc/self/fd")) <= files
    assert not drone.firmware.locked
