"""One synthetic flight in the shapes that labs publish, and the kinds behind those files."""

import logging
import struct
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cbf_safety_filter import InputError, Problem
from cbf_safety_filter.logs import read_log, usable_segments
from cbf_safety_filter.logs.csv_writer import write_columns

SHAPES = Path(__file__).parents[1] / "fixtures" / "log_shapes"
T, Z, U = TRUTH = np.loadtxt(SHAPES / "truth.csv", delimiter=",", skiprows=1).T
PROBLEM = Problem.load(SHAPES / "two_bags.yaml")
FULL = {"full_thrust": 0.48}
FORCE = U + PROBLEM.system.weight
COMMAND = FORCE / 0.48 * 65535


def read(path, problem=PROBLEM, **section):
    return read_log(SHAPES / path, replace(problem, log=section))


def assert_truth(log, commands=True):
    found = [log.elapsed, log.y[:, -1], log.u[:, -1]]
    np.testing.assert_allclose(found, [T, Z, U if commands else U * np.nan], atol=1e-5)


def test_a_step_of_ten_seconds_is_questioned():
    with pytest.raises(InputError, match="advances by 10 s a row"):
        read("us_titled_ms.csv")


@pytest.mark.parametrize(
    "name", ["us_titled_ms.csv", "firmware_names.csv", "four_motors.csv", "two_bags"]
)
def test_a_file_reads_by_its_owners_problem(name):
    assert_truth(read_log(SHAPES / name, Problem.load((SHAPES / name).with_suffix(".yaml"))))


def test_four_forces_are_summed():
    assert_truth(read("u1_to_u4.csv"))


@pytest.mark.parametrize(
    "name",
    [
        "firmware_names.csv",
        "four_motors.csv",
        "motor_fractions.csv",
        "motor_fractions.parquet",
        "usd_log00",
    ],
)
def test_commands_need_the_full_thrust_and_nothing_else(name):
    if name.endswith("parquet"):
        pytest.importorskip("pyarrow")
    log = read(name, **FULL)
    assert_truth(log)
    assert log.battery is None if "motor" not in name else (log.battery == 3.7).all()
    with pytest.raises(InputError, match="full_thrust: 0.48"):
        read(name)


@pytest.mark.parametrize(
    ("name", "section", "sideways"),
    [
        ("pose_only.csv", {}, [0.2, 0.1]),
        ("motive.csv", {}, [0.2, -1.5]),
        ("qualisys_6D.tsv", {}, [0.2, 0.1]),
        ("frame_index.csv", {"rate": 100}, [0.2, 0.1]),
    ],
)
def test_poses_alone(room, name, section, sideways):
    assert_truth(read(name, **section), commands=False)
    log = read(name, room, **section)
    assert_truth(log, commands=False)
    np.testing.assert_allclose(log.y[:, :2], [sideways] * len(T))


def test_frames_need_a_rate():
    with pytest.raises(InputError, match="rate: 100"):
        read("frame_index.csv")


def test_poses_alone_replay_and_export_but_do_not_train(cbf, certificate_file, room, tmp_path):
    path = SHAPES / "pose_only.csv"
    result = cbf("replay", path, "--certificate", certificate_file)
    assert result.safe and result.judged_samples == 101 and result.statuses == {}
    with pytest.raises(InputError, match="training needs the commands"):
        usable_segments(read_log(path, Problem.load(SHAPES / "firmware_names.yaml")), PROBLEM)
    for name in ("a.csv", "a.mcap"):
        cbf("export", path, "--out", tmp_path / name)
        np.testing.assert_array_equal(read(tmp_path / name, room).y, read(path, room).y)


TILTED = FORCE / np.cos(0.3) / np.cos(0.1)
ONES = np.ones(len(T))
KINDS = {
    "grams": ({"thrust": FORCE / 9.80665e-3}, {"units": {"u": "g"}}),
    "grams a motor": ({f"m{i} [g]": FORCE / 9.80665e-3 / 4 for i in range(1, 5)}, {}),
    "percent": ({"thrust (%)": FORCE / 0.0048}, FULL),
    "radians": ({"thrust_N": TILTED, "roll": 0.3 * ONES, "pitch": 0.1 * ONES}, {}),
    "degrees": ({"thrust_N": TILTED, "roll": 17.18873 * ONES, "pitch": 5.72958 * ONES}, {}),
    "the motors before a bare thrust": (
        {"thrust": 0.5 * ONES} | {f"motor.m{i}": COMMAND for i in range(1, 5)},
        FULL,
    ),
    "the firmware's thrust before the motors": (
        {"stabilizer.thrust": COMMAND} | {f"motor.m{i}": 1.2 * COMMAND for i in range(1, 5)},
        FULL,
    ),
    "a battery that is no voltage": ({"u": U, "battery": 80 * ONES}, {}),
}
ABSURD = {
    "a wrench": ({"u1 (N)": FORCE, "u2 (N)": U, "u3 (N)": U, "u4 (N)": U}, {}, "not the motors"),
    "three motors": ({"m1": COMMAND, "m2": COMMAND, "m3": COMMAND}, FULL, "no column 'u'"),
    "two of them": ({"u1": U, "u2": U}, {}, "no column 'u'"),
    "a total titled u": ({"u (N)": FORCE}, {}, "too much for a delta thrust"),
    "a delta titled thrust": ({"thrust (N)": U}, {}, "the weight is 0.294"),
    "fractions as commands": ({"u": FORCE}, {"units": {"u": "command"}, **FULL}, "the weight is"),
    "grams or percent": ({"thrust": FORCE * 100}, FULL, "State what it is"),
    "three of a quaternion": ({"thrust_N": FORCE, "qx": U, "qy": U, "qz": U}, {}, "column 'qw'"),
    "a tilt of 1": ({"thrust_N": FORCE, "roll": ONES, "pitch": ONES}, {}, "deg or rad"),
    "a named battery": ({"u": U, "b": 80 * ONES}, {"columns": {"battery": "b"}}, "no battery's"),
    "a wrong stated clock": ({"u": U}, {"units": {"t": "ms"}}, "no drone's log"),
}


@pytest.mark.parametrize("name", KINDS)
def test_kind_gives_the_truth(tmp_path, name):
    columns, section = KINDS[name]
    write_columns(tmp_path / "a.csv", {"tick": 1e3 * T + 77, "z": Z} | columns)
    log = read(tmp_path / "a.csv", **section)
    assert_truth(log)
    assert log.battery is None


@pytest.mark.parametrize("name", ABSURD)
def test_the_absurd_is_questioned(tmp_path, name):
    columns, section, cause = ABSURD[name]
    write_columns(tmp_path / "a.csv", {"t": T, "z": Z} | columns)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.csv", **section)


def test_an_attitude_under_unknown_titles_gets_a_warning(tmp_path, caplog):
    write_columns(tmp_path / "a.csv", {"t": T, "z": Z, "thrust_N": FORCE, "euler_a": U})
    read(tmp_path / "a.csv")
    assert "taken to be level; if euler_a" in caplog.text


def test_dropped_frames_keep_their_time(tmp_path):
    write_columns(tmp_path / "a.csv", {"frame": np.delete(T * 100, 50), "z": np.delete(Z, 50)})
    np.testing.assert_allclose(read(tmp_path / "a.csv", rate=100).t, np.delete(T, 50))


def test_a_cfclient_folder_is_one_flight(tmp_path):
    clock = np.round(4000 + 1e3 * T)
    write_columns(tmp_path / "Pose-1.csv", {"Timestamp": clock, "stateEstimateZ.z": Z * 1e3})
    write_columns(tmp_path / "Stab-1.csv", {"Timestamp": clock - 3, "stabilizer.thrust": COMMAND})
    write_columns(tmp_path / "Power-1.csv", {"Timestamp": clock[::10], "pm.vbat": 4 - T[::10]})
    log = read(tmp_path, **FULL)
    assert_truth(log)
    assert log.battery[19] == 3.9
    (tmp_path / "Pose-2.csv").write_bytes((tmp_path / "Pose-1.csv").read_bytes())
    with pytest.raises(InputError, match="not the blocks of one cfclient flight"):
        read(tmp_path, **FULL)


def sd_log(version):
    """The mocap's poses as one event, and the commands as another at twice the rate."""
    data = b"\xbc" + struct.pack("<HH", version, 2)
    data += b"\x07\0estPose\0\x03\0locSrv.x(f)\0locSrv.y(f)\0locSrv.z(f)\0"
    data += b"\xff\xfffixedFrequency\0\x03\0controller.roll(f)\0controller.pitch(f)\0"
    data += b"controller.cmd_thrust(f)\0"
    record, per_second = ("<HIfff", 1e3) if version == 1 else ("<HQfff", 1e6)
    for t, z, command in zip(T + 9, Z, COMMAND, strict=True):
        for early in (0.006, 0.001):
            data += struct.pack(record, 0xFFFF, round((t - early) * per_second), 0, 0, command)
        data += struct.pack(record, 7, round(t * per_second), 0.2, 0.1, z)
    return data + struct.pack("<I", zlib.crc32(data))


@pytest.mark.parametrize("version", [1, 2])
def test_sd_deck_events_are_joined_on_the_poses(tmp_path, room, caplog, version):
    (tmp_path / "log00").write_bytes(sd_log(version))
    assert_truth(read(tmp_path / "log00", **FULL))
    assert not [record for record in caplog.records if record.levelno > logging.INFO]
    log = read(tmp_path / "log00", room, **FULL)
    np.testing.assert_allclose(log.u[:, 2], FORCE / 0.033 - 9.81, atol=1e-5)


def test_an_sd_deck_log_that_is_cut_or_damaged_says_so(tmp_path, caplog):
    whole, rng, outcomes = sd_log(2), np.random.default_rng(0), set()
    for at in [1, 3, 20, *rng.integers(len(whole), size=25)]:
        for damaged in (whole[:at], whole[:at] + rng.bytes(4) + whole[at + 4 :]):
            (tmp_path / "log00").write_bytes(damaged)
            caplog.clear()
            try:
                outcomes.add(len(read(tmp_path / "log00", **FULL)))
                assert "cut off or damaged" in caplog.text
            except InputError:
                outcomes.add(0)
    assert 0 in outcomes and len(outcomes) > 10


def test_parquet_with_dates_and_a_nested_position(tmp_path, room):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    stamps = pa.array(np.round(T * 1e6).astype(int) + 17 * 10**14, pa.timestamp("us"))
    position = pa.array([{"x": 0.2, "y": 0.1, "z": z} for z in Z])
    table = pa.table({"time": stamps, "position": position, "battery": ["good"] * len(T)})
    parquet.write_table(table, tmp_path / "a")
    assert_truth(read(tmp_path / "a", room), commands=False)
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged Parquet"):
        read(tmp_path / "a", room)


def test_parquet_without_pyarrow_names_the_extra(cbf, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "cbf_safety_filter.logs.parquet_table", raising=False)
    result = cbf("export", SHAPES / "motor_fractions.parquet", "--out", tmp_path / "a.csv")
    assert result.code == 2 and "cbf_safety_filter[parquet]" in result.error


def test_motive_with_two_bodies_in_millimetres(tmp_path, room):
    head = [
        "Format Version,1.23,Capture Frame Rate,100,Length Units,Millimeters\n",
        ",Type" + ",Rigid Body" * 6,
        ",Name" + ",wand" * 3 + ",cf1" * 3,
        ",ID,1,1,1,2,2,2",
        "," + ",Position" * 6,
        "Frame,Time (Seconds),X,Y,Z,X,Y,Z",
    ]
    rows = [f"{i},{T[i]},,,,200,{Z[i] * 1e3},-100" for i in range(len(T))]
    (tmp_path / "a.csv").write_text("\n".join(head + rows))
    with pytest.raises(InputError, match="position of wand, cf1"):
        read(tmp_path / "a.csv", room)
    log = read(tmp_path / "a.csv", room, body="cf1", columns={"z": "of another file"})
    np.testing.assert_allclose(log.y, np.c_[0.2 * ONES, 0.1 * ONES, Z])


def test_qualisys_with_two_bodies_and_lost_frames(tmp_path, room):
    head = "NO_OF_FRAMES\t101\nFREQUENCY\t100\nBODY_NAMES\twand\tcf1\n"
    head += "Frame\tTime\twand X\tY\tZ\tResidual\t\tcf1 X\tY\tZ\tResidual\t\n"
    cells = ["0\t0\t0\t-1" if i == 50 else f"200\t100\t{z * 1e3}\t0.3" for i, z in enumerate(Z)]
    rows = [f"{i + 1}\t{T[i]}\t1\t2\t3\t0.2\t\t{body}\t\n" for i, body in enumerate(cells)]
    (tmp_path / "a.tsv").write_text(head + "".join(rows))
    z = read(tmp_path / "a.tsv", room, body="cf1").y[:, 2]
    np.testing.assert_allclose(z, np.where(T == 0.5, np.nan, Z))
