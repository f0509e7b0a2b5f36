"""The bytes here are written out as cflib and the firmware define them."""

import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cbf_safety_filter.core.errors import InputError
from cbf_safety_filter.links.firmware_info import FirmwareInfo
from cbf_safety_filter.sim.crtp import CrtpResponder
from cbf_safety_filter.sim.crtp_server import CrtpServer
from cbf_safety_filter.sim.virtual_crazyflie import VirtualCrazyflie


def test_pitch_and_yaw_rate_are_negated_on_the_wire():
    responder, seen = CrtpResponder(VirtualCrazyflie(), FirmwareInfo()), []
    responder.on_setpoint = seen.append
    responder.answer(b"\x3c" + struct.pack("<fffH", 1, -2, 3, 40000))
    angles = [math.degrees(a) for a in (seen[0].roll, seen[0].pitch, seen[0].yaw_rate)]
    assert (angles, seen[0].thrust) == (pytest.approx([1, 2, -3]), 40000)


@pytest.mark.parametrize(
    ("protocol", "packet", "stops"),
    [(12, b"\x9d\x03", True), (10, b"\x9d\x03", False), (10, b"\x6d\x03", True)],
)
def test_the_emergency_stop_moved_port_with_protocol_12(protocol, packet, stops):
    drone = VirtualCrazyflie()
    CrtpResponder(drone, FirmwareInfo(protocol=protocol)).answer(packet)
    drone.advance_to(0.1)
    assert drone.firmware.locked == stops


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(b",-/<\\]m}\x9d\xdc\xdd\x00"), st.binary(max_size=15))))
def test_malformed_packets_leave_the_drone_answering(packets):
    drone = VirtualCrazyflie()
    responder = CrtpResponder(drone, FirmwareInfo())
    for header, data in packets:
        responder.answer(bytes([header]) + data)
        drone.advance_to(drone.t + 0.01)
        responder.due_log_packets()
    assert responder.answer(b"\xfd\x00") == b"\xfdBitcraze Crazyflie"


def test_a_taken_port_is_bad_input():
    with CrtpServer(VirtualCrazyflie()) as server, pytest.raises(InputError, match="UDP port"):
        CrtpServer(VirtualCrazyflie(), port=int(server.uri.rpartition(":")[2]))
