"""A room's log, in every form that it takes, gives positions and commanded accelerations."""

import logging
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from cbf_safety_filter import InputError, Problem
from cbf_safety_filter.logs import FlightLog, read_log, usable_segments, write_csv
from cbf_safety_filter.logs.csv_writer import write_columns
from cbf_safety_filter.resources import config_path

MASS, G = 0.033, 9.81
T = np.arange(500) / 100
RATES = np.array([2.0, 3.0, 1.5])
SWING = np.array([0.7, 0.3, 0.2]) * np.sin(T[:, None] * RATES)
Y, U = SWING + [0.1, -0.2, 1.2], -SWING * RATES**2
YAW = 0.6 * T - 0.5
FORCE = MASS * np.linalg.norm(U + [0, 0, G], axis=1)
BODY_UP = Rotation.from_euler("z", -YAW[:, None]).apply(U + [0, 0, G]) * MASS / FORCE[:, None]
ROLL, PITCH = -np.arcsin(BODY_UP[:, 1]), np.arctan2(BODY_UP[:, 0], BODY_UP[:, 2])
QUATERNION = Rotation.from_euler("ZYX", np.c_[YAW, PITCH, ROLL]).as_quat()
COMMAND = FORCE / 0.48 * 65535
SPREAD = np.array([1.04, 0.96, 1.02, 0.98])


def named(titles, array):
    return dict(zip(titles.split(), array.T, strict=True))


POSES = {"t": T, **named("x y z", Y)}
PLAIN = POSES | named("ux uy uz", U)
RADIANS = POSES | {"cmd_roll": ROLL, "cmd_pitch": PITCH, "yaw": YAW, "thrust (N)": FORCE}
FIRMWARE = {
    "Timestamp": 5000 + T * 1e3,
    **named("stateEstimate.x stateEstimate.y stateEstimate.z", Y),
    **named("controller.roll controller.pitch", np.degrees(np.c_[ROLL, -PITCH])),
    "stabilizer.yaw": np.degrees(YAW),
    "controller.cmd_thrust": COMMAND,
}
Y_UP = {
    "t": T,
    **named("x y z", Y[:, [0, 2, 1]] * [1, 1, -1]),
    **named("qx qy qz qw", QUATERNION[:, [0, 2, 1, 3]] * [1, 1, -1, 1]),
}
FULL = {"full_thrust": 0.48}
FORMS = {
    "plain": (PLAIN, {}),
    "plain, whatever the section": (PLAIN, {"columns": {"cmd_roll": "a", "cmd_pitch": "b"}}),
    "units in titles": (
        {"t": T, **named("x_mm y[cm] z(m) ux(m/s2) uy[g] uz", np.c_[Y, U] * [1e3, 100, 1, 1, 1, 1])}
        | {"uy[g]": U[:, 1] / 9.80665},
        {},
    ),
    "radians": (RADIANS, {}),
    "firmware": (FIRMWARE, FULL),
    "named, in mixed units": (
        POSES | named("a b c d", np.c_[np.degrees(ROLL), -np.degrees(PITCH), YAW, COMMAND]),
        {
            "columns": {"cmd_roll": "a", "cmd_pitch": "b", "yaw": "c", "thrust": "d"},
            "units": {"tilt": "deg", "yaw": "rad", "thrust": "command"},
            "signs": "firmware",
            **FULL,
        },
    ),
    "yaw as a quaternion, thrust in grams": (
        POSES
        | named(
            "roll_cmd pitch_cmd q_x q_y q_z q_w", np.c_[np.degrees([ROLL, PITCH]).T, QUATERNION]
        )
        | {"thrust_g": FORCE / 9.80665e-3},
        {},
    ),
    "measured: motors and a quaternion": (
        POSES | named("qx qy qz qw m1 m2 m3 m4", np.c_[QUATERNION, COMMAND[:, None] * SPREAD]),
        FULL,
    ),
    "measured: Euler angles": (
        POSES | named("roll pitch yaw thrust", np.c_[ROLL, PITCH, YAW, FORCE / 0.48]),
        FULL,
    ),
    "measured: y up": (Y_UP | {"thrust": FORCE}, {"up": "y", "units": {"thrust": "N"}}),
}
REFUSALS = {
    "a height log": ({"t": T, "z": Y[:, 2], "u": U[:, 2]}, {}, "height alone.*problem is a room"),
    "no uz": (POSES | named("ux uy", U[:, :2]), {}, "no column 'uz'"),
    "gravity in uz": (PLAIN | {"uz": U[:, 2] + G}, {}, "include gravity"),
    "cm/s2": (POSES | named("ux uy uz", U * 100), {}, "no drone's acceleration"),
    "a force": (POSES | named("ux(N) uy uz", U), {}, "unit of column 'ux.N.'"),
    "x alone in mm": (PLAIN | {"x": Y[:, 0] * 1e3}, {}, "over 30 m/s"),
    "one unit of three": (
        {"t": T, **named("x y z_mm ux uy uz", np.c_[Y * 1e3, U])},
        {},
        "only some",
    ),
    "thrust with no tilt": (POSES | {"thrust (N)": FORCE}, {}, "needs the tilt"),
    "tilt with no thrust": (POSES | {"cmd_roll": ROLL, "cmd_pitch": PITCH}, {}, "column 'thrust'"),
    "a tilt that was not logged": (
        RADIANS | {"cmd_roll": 0 * T, "cmd_pitch": 0 * T},
        {},
        "never changes",
    ),
    "the other pitch": (RADIANS | {"cmd_pitch": -PITCH}, {}, "against the pitch.*log.signs"),
    "radians as degrees": (RADIANS, {"units": {"tilt": "deg", "yaw": "rad"}}, "times as much"),
    "degrees as radians": (FIRMWARE, {"units": {"tilt": "rad"}, **FULL}, "deg or rad"),
    "yaw of another unit": (RADIANS | {"cmd_roll": ROLL * 57}, {}, "yaw: rad"),
    "no full thrust": (FIRMWARE, {}, "full_thrust: 0.48"),
    "one motor's full thrust": (FIRMWARE, {"full_thrust": 0.12}, "the weight is 0.324"),
    "one column for two": (PLAIN, {"columns": {"x": "ux"}}, "no column 'ux'|both"),
    "three for u": (PLAIN, {"columns": {"u": ["ux", "uy", "uz"]}}, "as ux, uy and uz"),
    "w first": (
        POSES | named("qx qy qz qw", np.tile([1, 0, 0, 0], (500, 1))) | {"thrust (N)": FORCE},
        {},
        "upside down",
    ),
}


def room_with(axes="xyz", **section):
    data = yaml.safe_load(config_path("room_sim.yaml").read_text())
    data["room"]["axes"] = axes
    return Problem.from_dict(data | {"log": section})


@pytest.fixture
def read(tmp_path, room):
    def read(columns, problem=room, /, **section):
        write_columns(tmp_path / "log.csv", columns)
        return read_log(tmp_path / "log.csv", replace(problem, log=section))

    return read


@pytest.mark.parametrize("name", FORMS)
def test_form_gives_the_flight(read, name):
    columns, section = FORMS[name]
    log = read(columns, **section)
    np.testing.assert_allclose(np.c_[log.elapsed, log.y, log.u], np.c_[T, Y, U], atol=1e-9)
    assert log.measured == (0, 1, 2)
    assert log.measured_tilt == name.startswith("measured")


@pytest.mark.parametrize("name", REFUSALS)
def test_refusal_names_the_cause(read, name):
    columns, section, cause = REFUSALS[name]
    with pytest.raises(InputError, match=cause):
        read(columns, **section)


def test_one_line_says_what_was_taken_for_what(read, caplog):
    with caplog.at_level(logging.INFO, "cbf_safety_filter"):
        read(FIRMWARE | {"pm.vbatMV": 4000 - T}, **FULL)
    (line,) = caplog.messages
    for part in ("Timestamp (ms, 100 Hz)", "pitch (deg, firmware signs)", "pm.vbatMV (mV)"):
        assert part in line


def test_the_walls_alone_need_no_thrust(read):
    tilt = {title: column for title, column in FIRMWARE.items() if "thrust" not in title}
    log = read(tilt, room_with("xy"))
    np.testing.assert_allclose(log.u, U * [1, 1, 0] * G / (G + U[:, 2:]), atol=1e-9)
    assert not read(POSES | named("ux uy", U[:, :2]), room_with("xy")).u[:, 2].any()


def test_a_room_log_is_no_height_log(read, problem):
    with pytest.raises(InputError, match="room flight.*not a room"):
        read(PLAIN, problem)
    with pytest.raises(InputError, match="room flight.*not a room"):
        usable_segments(FlightLog.plain("a", T, Y, U), problem)


def test_written_log_reads_back_bit_for_bit(tmp_path, room):
    write_csv(tmp_path / "log.csv", T, Y, U)
    assert (tmp_path / "log.csv").read_text().startswith("t,x,y,z,ux,uy,uz\n")
    log = read_log(tmp_path / "log.csv", room)
    np.testing.assert_array_equal(np.c_[log.t, log.y, log.u], np.c_[T, Y, U])
    with pytest.raises(InputError, match="must both have shape"):
        write_csv(tmp_path / "log.csv", T, Y, U[:, 0])


def test_the_ground_is_judged_by_z_and_the_battery_is_cut_with_the_rows(read, room):
    z = np.where(T < 1, 0.05 + T / 100, Y[:, 2])
    (segment,) = usable_segments(read(PLAIN | {"z": z, "vbat": 4 - T / 10}), room).segments
    np.testing.assert_allclose(np.c_[segment.y, segment.battery], np.c_[Y, 4 - T / 10][100:])


def test_a_leap_to_the_origin_is_a_lost_pose(read):
    hidden = np.where((T[:, None] >= 1) & (T[:, None] < 1.1), 0, Y)
    assert np.isnan(read(PLAIN | named("x y z", hidden)).y).all(axis=1).sum() == 10


def test_nanobench_accelerates_as_it_is_commanded(shared_data):
    problem, files = room_with("xy", ground=0.3), sorted(shared_data.glob("nanobench/*.csv"))
    assert len(files) == 8
    for path in files:
        flight = max(usable_segments(read_log(path, problem), problem).segments, key=len)
        seen = (flight.y[50:] - 2 * flight.y[25:-25] + flight.y[:-50])[10:] / 0.25**2
        asked = flight.u[25:-35]  # 100 ms earlier
        assert 0.25 < np.sum(seen * asked) / np.sum((asked - asked.mean(axis=0)) ** 2) < 0.9
