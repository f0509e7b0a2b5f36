"""Every form of bag gives the same flight, and none is read as empty in silence."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import zstandard
from mcap.writer import IndexType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from cbf_safety_filter import InputError, Problem
from cbf_safety_filter.logs import bag_storage, read_log
from cbf_safety_filter.logs.bag_storage import open_bag
from cbf_safety_filter.logs.bag_writer import blank_message
from cbf_safety_filter.logs.message_types import known_types

POSE, FLOAT = "geometry_msgs/msg/PoseStamped", "std_msgs/msg/Float64"
STEPS = np.arange(120)
Z, U = 1 + STEPS / 1000, STEPS / 1e4
START = 1_700_000_000 * 10**9


def pose(step, axis="z", scale=1.0, stamped=True):
    message = blank_message(POSE)
    if stamped:
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(START + step * 10**7, 10**9)
    setattr(message.pose.position, axis, Z[step] * scale)
    return message


def number(step):
    return known_types().types[FLOAT](U[step])


def messages(sources=None, steps=STEPS):
    """Each source follows the one before by a millisecond, as an answer follows its pose."""
    sources = sources or {"/mocap": pose, "/thrust": number}
    for step in map(int, steps):
        for delay, (topic, make) in enumerate(sources.items(), 1):
            yield topic, START + step * 10**7 + delay * 10**6, make(step)


def write(path, content, storage="MCAP", compression=None, store=None):
    store = store or known_types()
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, time, message in content:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, store.serialize_cdr(message, kind))
    return path


def storage_file(bag):
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def assert_flight(log):
    np.testing.assert_allclose(log.elapsed, STEPS / 100, atol=1e-6)
    np.testing.assert_allclose(np.c_[log.y, log.u], np.c_[Z, U], atol=1e-12)


@pytest.mark.parametrize("compression", [None, "FILE", "MESSAGE"])
@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_directory_bare_file_and_no_metadata(tmp_path, problem, storage, compression):
    bag = write(tmp_path / "bag", messages(), storage, compression)
    bag = bag.rename(tmp_path / "run #2? 100%")
    assert_flight(read_log(bag, problem))
    assert_flight(read_log(storage_file(bag), problem))
    (bag / "metadata.yaml").unlink()
    assert_flight(read_log(bag, problem))
    assert_flight(read_log(storage_file(bag).rename(tmp_path / "no_suffix"), problem))


@pytest.mark.parametrize(("storage", "suffix"), [("MCAP", "mcap"), ("SQLITE3", "db3")])
def test_split_files_are_read_in_numeric_order(tmp_path, problem, storage, suffix):
    (bag := tmp_path / "split").mkdir()
    for part, steps in enumerate(np.split(STEPS, 12)):
        written = write(tmp_path / f"part{part}", messages(steps=steps), storage)
        storage_file(written).rename(bag / f"split_{part}.{suffix}")
    assert_flight(read_log(bag, problem))


def test_a_missing_part_is_reported(tmp_path, problem, caplog):
    bag = write(tmp_path / "bag", messages())
    storage_file(write(tmp_path / "half", messages(steps=STEPS[:60]))).replace(storage_file(bag))
    assert len(read_log(bag, problem)) == 60
    assert "lists 240 messages, the files hold 120" in caplog.text


@pytest.mark.parametrize("options", [{"use_chunking": False}, {"index_types": IndexType.CHUNK}])
def test_mcap_without_a_message_index(tmp_path, problem, options):
    writer, channels = McapWriter(str(tmp_path / "a.mcap"), **options), {}
    writer.start(profile="ros2")
    for topic, time, message in messages():
        kind = message.__msgtype__
        if topic not in channels:  # and with no definitions, like bags before Iron
            channels[topic] = writer.register_channel(
                topic, "cdr", writer.register_schema(kind, "ros2msg", b"")
            )
        data = bytes(known_types().serialize_cdr(message, kind))
        writer.add_message(channels[topic], time, data, time)
    writer.finish()
    assert_flight(read_log(tmp_path / "a.mcap", problem))


def test_messages_left_in_the_sqlite_journal_are_read(tmp_path, problem):
    whole = storage_file(write(tmp_path / "whole", messages(), "SQLITE3"))
    bag = write(tmp_path / "bag", messages(steps=STEPS[:60]), "SQLITE3")
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.execute("PRAGMA journal_mode=WAL")
        database.execute("ATTACH ? AS whole", [str(whole)])
        database.execute("INSERT INTO messages SELECT * FROM whole.messages WHERE id > 120")
        database.commit()
        shutil.copytree(bag, tmp_path / "killed")
    assert_flight(read_log(tmp_path / "killed", problem))


def test_ros1_bag(tmp_path, problem):
    store, connections = get_typestore(Stores.ROS1_NOETIC), {}
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        for topic, time, message in messages():
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            if kind == POSE:
                message.header.seq = 0
            writer.write(connections[topic], time, store.serialize_ros1(message, kind))
    assert_flight(read_log(tmp_path / "old.bag", problem))


def test_several_fitting_topics_are_listed_and_can_be_chosen(tmp_path, problem, with_log):
    sources = {"/a": lambda step: pose(step, scale=2), "/b": pose, "/thrust": number}
    bag = write(tmp_path / "bag", messages(sources))
    with pytest.raises(InputError, match="several topics could be pose: /a .*, /b "):
        read_log(bag, problem)
    with pytest.raises(InputError, match="no messages on /thrst .nearest: /thrust"):
        read_log(bag, with_log(topics={"pose": "/b", "u": "/thrst"}))
    with pytest.raises(InputError, match="no field 'height'.*position, orientation"):
        read_log(bag, with_log(topics={"z": "/b:pose.height"}))
    assert_flight(read_log(bag, with_log(topics={"pose": "b"})))
    assert_flight(read_log(bag, with_log(topics={"z": "/b:pose.position.z"})))


def test_y_up_millimetres_and_zero_stamps(tmp_path, with_log):
    sources = {"/mocap": lambda step: pose(step, "y", 1000, stamped=False), "/thrust": number}
    bag = write(tmp_path / "bag", messages(sources))
    assert_flight(read_log(bag, with_log(up="y", units={"z": "mm"})))


def test_one_body_of_a_list_by_the_bags_own_definitions(tmp_path, problem, with_log):
    store, package = get_typestore(Stores.ROS2_JAZZY), "motion_capture_tracking_interfaces/msg/"
    named, listing = package + "NamedPose", package + "NamedPoseArray"
    store.register(get_types_from_msg("string name\ngeometry_msgs/Pose pose", named))
    store.register(get_types_from_msg("std_msgs/Header header\nNamedPose[] poses", listing))

    def poses(step):
        bodies = [store.types[named](f"cf{i}", pose(step, scale=i).pose) for i in (2, 1)]
        return store.types[listing](pose(step).header, bodies)

    bag = write(tmp_path / "bag", messages({"/poses": poses, "/thrust": number}), store=store)
    with pytest.raises(InputError, match="several bodies .cf1, cf2"):
        read_log(bag, problem)
    assert_flight(read_log(bag, with_log(body="cf1")))


def test_own_system_names_its_topics(tmp_path):
    problem = Problem.from_dict(
        {
            "system": {"type": "pendulum", "mass": 1, "length": 1},
            "inputs": {"lower": [-1], "upper": [1]},
            "barrier": {"type": "ellipsoid", "center": [0, 0], "P": [[1, 0], [0, 1]]},
            "log": {"topics": {"theta": "/mocap:pose.position.z", "u": "/thrust"}},
        }
    )
    assert_flight(read_log(write(tmp_path / "bag", messages()), problem))


def test_an_input_that_stops_becomes_unknown(tmp_path, problem):
    content = [m for m in messages() if m[0] == "/mocap" or m[1] < START + 2 * 10**8]
    u = read_log(write(tmp_path / "bag", content), problem).u[:, 0]
    assert (u[19:65] == U[19]).all() and np.isnan(u[75:]).all()


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_damage_gives_a_log_or_a_message(tmp_path, problem, storage):
    file = storage_file(write(tmp_path / "bag", messages(), storage))
    whole, rng, refused = file.read_bytes(), np.random.default_rng(0), 0
    for start in [0, *rng.integers(len(whole), size=15)]:
        for damaged in (whole[:start], whole[:start] + rng.bytes(64) + whole[start + 64 :]):
            file.write_bytes(damaged)
            try:
                assert len(read_log(file, problem)) >= 2
            except InputError:
                refused += 1
    assert refused >= 10


def test_unpacking_stops_at_the_limit(tmp_path, problem, monkeypatch):
    monkeypatch.setattr(bag_storage, "MAX_UNPACKED", 1 << 20)
    (tmp_path / "a.db3.zstd").write_bytes(zstandard.compress(bytes(1 << 23)))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_log(tmp_path / "a.db3.zstd", problem)


def test_a_folder_that_is_not_one_bag_is_refused(tmp_path, problem):
    with pytest.raises(InputError, match="not a bag"):
        read_log(tmp_path, problem)
    for name in ("monday", "tuesday"):
        storage_file(write(tmp_path / name, messages())).rename(tmp_path / f"{name}.mcap")
    with pytest.raises(InputError, match="several bags .monday, tuesday"):
        read_log(tmp_path, problem)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize(("name", "count"), [("talker", 20), ("convert_a", 150), ("wbag", 6074)])
def test_bags_written_by_rosbag2_itself(shared_data, problem, storage, name, count):
    path = shared_data / "rosbag2" / storage / name
    with open_bag(path) as bag:
        assert sum(1 for _ in bag.messages(bag.topics)) == count
    with pytest.raises(InputError, match="no topic fits pose. The bag holds"):
        read_log(path, problem)


def test_an_empty_bag_says_so(shared_data, problem):
    with pytest.raises(InputError, match="holds no messages"):
        read_log(shared_data / "rosbag2/sqlite3/empty_bag", problem)


def test_a_flight_in_two_bags_side_by_side(tmp_path, problem):
    for topic in ("/mocap", "/thrust"):
        write(tmp_path / topic[1:], (m for m in messages() if m[0] == topic))
    assert_flight(read_log(tmp_path, problem))


def test_a_bag_that_ros1_split_and_dated(tmp_path, problem):
    for part, steps in enumerate(np.split(STEPS, 2)):
        file = storage_file(write(tmp_path / f"part{part}", messages(steps=steps)))
        file.rename(tmp_path / f"run_2026-03-02-12-0{part}-00_{part}.mcap")
    assert_flight(read_log(tmp_path, problem))


def filled(msgtype, **fields):
    """A source of messages with these fields, each a number or an array over the steps."""

    def make(step):
        message = blank_message(msgtype)
        if msgtype.endswith("BatteryState"):
            message.cell_voltage = message.cell_temperature = np.zeros(0, np.float32)
        for path, values in fields.items():
            *parents, name = path.split("__")
            setattr(reduce(getattr, parents, message), name, (values + 0.0 * STEPS)[step])
        return message

    return make


ROOM_POSE = filled(POSE, pose__position__x=U, pose__position__y=-0.3, pose__position__z=Z)


def test_a_room_flight_in_someone_elses_bag(tmp_path, room):
    sources = {
        "/mocap": ROOM_POSE,
        "/imu/accel": filled("geometry_msgs/msg/Vector3", z=9.81),
        "/cmd_accel": filled("geometry_msgs/msg/Vector3Stamped", vector__x=U, vector__z=0.5),
        "/battery": filled("sensor_msgs/msg/BatteryState", voltage=3.75),
    }
    bag = write(tmp_path / "bag", messages(sources))
    for section in ({}, {"topics": {"acceleration": "/cmd_accel:vector"}}):
        log = read_log(bag, replace(room, log=section))
        np.testing.assert_allclose(
            np.c_[log.y, log.u], np.c_[U, 0 * U - 0.3, Z, U, 0 * U, 0 * U + 0.5]
        )
        assert (log.battery == 3.75).all()


def test_a_room_flight_flown_by_tilt_and_thrust(tmp_path, room):
    facing_left = {"pose__orientation__z": 0.5**0.5, "pose__orientation__w": 0.5**0.5}
    sources = {
        "/mocap": filled(POSE, pose__position__z=Z, **facing_left),
        "/cmd": filled("geometry_msgs/msg/Twist", linear__x=10, linear__z=45000),
    }
    bag = write(tmp_path / "bag", messages(sources))
    assert not read_log(bag, room).has_commands
    topics = {"cmd_pitch": "/cmd:linear.x", "cmd_roll": "/cmd:linear.y", "thrust": "/cmd:linear.z"}
    log = read_log(bag, replace(room, log={"topics": topics, "full_thrust": 0.48}))
    lift, tilt = 45000 / 65535 * 0.48 / 0.033, np.radians(10)
    expected = [0, lift * np.sin(tilt), lift * np.cos(tilt) - 9.81]
    np.testing.assert_allclose(log.u, [expected] * len(Z), atol=1e-9)
    assert not log.measured_tilt
