"""The recorder and replay against the real nodes, over DDS."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from benchmarks.replay_flight import record
from cbf_safety_filter import InputError
from cbf_safety_filter.logs import read_log
from cbf_safety_filter.logs.bag_storage import open_bag
from cbf_safety_filter.logs.bag_writer import write_bag
from cbf_safety_filter.nodes.playback import plan_playback
from cbf_safety_filter.nodes.stack import unused_domain
from cbf_safety_filter.resources import config_path, data_directory

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2: pip install '.[flight]'")
pytest.importorskip("cbf_safety_filter_msgs", reason="needs `cbf setup-messages`")

pytestmark = pytest.mark.realtime

CBF = str(Path(sys.executable).with_name("cbf"))


@pytest.fixture
def start():
    """Starts processes in a ROS domain of their own, and ends those that are left."""
    started = []

    def start(*words, **options):
        environment = {**os.environ, "ROS_DOMAIN_ID": str(start.domain)}
        started.append(subprocess.Popen(list(map(str, words)), env=environment, **options))
        return started[-1]

    start.domain = unused_domain()
    yield start
    for process in started:
        process.kill()
        process.wait()


def node(name, *arguments):
    return sys.executable, "-m", f"cbf_safety_filter.nodes.{name}", "--ros-args", *arguments


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_ros_flight_replays_exactly_whatever_befalls_other_recorders(
    start, cbf, problem, tmp_path
):
    bag, killed, full = (tmp_path / name for name in ("flight", "killed", "full"))
    victim = start(*node("recorder", "-p", f"directory:={killed}", "-r", "__node:=victim"))
    cramped = start(
        *node("recorder", "-p", f"directory:={full}", "-r", "__node:=cramped"),
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_until(lambda: all((path / "metadata.yaml").exists() for path in (killed, full)))
    resource.prlimit(cramped.pid, resource.RLIMIT_FSIZE, (60_000, 60_000))
    # A busy machine's stalls are ridden through; a publisher that a recorder blocks is not.
    (params := tmp_path / "busy.yaml").write_text("/**: {ros__parameters: {dropout_limit: 0.5}}")
    flight = start(
        *(CBF, "fly", "--sim", "--policy", "drop", "--duration", 3, "--record", bag, "--json"),
        *("--params", params),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    next(line for line in flight.stderr if "filtered:" in line)
    victim.send_signal(signal.SIGSTOP)  # as on a disk that hangs
    stopped_at = time.time()
    flown = json.loads(flight.communicate(timeout=90)[0])
    victim.kill()
    cramped.terminate()
    assert flown["landed"] and flown["min_h"] >= 0 and not flown["fault"]
    assert "recording stopped" in cramped.communicate(timeout=20)[1] and cramped.returncode == 0

    result = vars(cbf("replay", bag))
    assert result["max_difference"] <= 1e-9 and result["compared"] > 500
    assert result["interventions"] > 0
    assert result["min_h"] == pytest.approx(flown["min_h"], abs=0.1)
    assert (bag / "parameters.yaml").read_text().count("ros__parameters") >= 3
    for name in ("a.csv", "a.db3"):
        cbf("export", bag, "--out", tmp_path / name)
        again = vars(cbf("replay", tmp_path / name, "--certificate", bag / "certificate.cert"))
        aside = {"log": "", "events": []}  # a CSV file has no events
        assert again | aside == result | aside

    whole = read_log(bag, problem)
    assert stopped_at - read_log(killed, problem).t[-1] < 1.0
    assert 20 < len(read_log(full, problem)) < len(whole) / 2


@pytest.mark.slow
@pytest.mark.parametrize("fault", [(), ("--fault", "mocap-lost", "--fault-delay", 1.5)])
def test_a_room_flight_replays_exactly(start, cbf, tmp_path, fault):
    certificate, bag = config_path("room_sim.cert"), tmp_path / "flight"
    options = "--certificate", certificate, "--duration", 4, "--record", bag, "--json"
    flight = start(CBF, "fly", "--sim", *options, *fault, stdout=subprocess.PIPE)
    flown, result = json.loads(flight.communicate(timeout=120)[0]), cbf("replay", bag)
    assert result.max_difference == 0 and result.compared > 500 and result.interventions > 0
    assert flown["fault"] in ([event["name"] for event in result.events] or [""])
    assert flown["fault"] or result.min_clearance == pytest.approx(flown["min_clearance"], abs=0.01)
    assert flown["fault"] or not fault


def play(playback, domain, passes):
    """What `ros2 bag play --clock --loop` puts on the wire; rosbag2 is not among the wheels."""
    from rosgraph_msgs.msg import Clock

    context = rclpy.Context()
    context.init(domain_id=domain)
    player = rclpy.create_node("player", context=context)
    clock, publishers = player.create_publisher(Clock, "/clock", 10), {}
    with open_bag(playback.bag) as bag:
        messages = list(bag.messages(playback.topics))
        for topic in playback.topics:
            package, _, name = bag.topics[topic].type.split("/")
            kind = getattr(import_module(f"{package}.msg"), name)
            publishers[topic] = player.create_publisher(kind, topic, 10)
    wait_until(lambda: clock.get_subscription_count() == len(playback.stack.modules))
    wait_until(lambda: all(p.get_subscription_count() >= 2 for p in publishers.values()))
    time.sleep(1.0)  # the nodes have yet to find each other
    for _ in range(passes):
        began, tick = time.monotonic(), Clock()
        for topic, received, data in messages:
            time.sleep(max(0.0, began + (received - messages[0][1]) * 1e-9 - time.monotonic()))
            tick.clock.sec, tick.clock.nanosec = divmod(received, 10**9)
            clock.publish(tick)
            publishers[topic].publish(data)
    player.destroy_node()
    context.shutdown()


@pytest.mark.parametrize("launcher", ["processes", "ros2 launch"])
def test_a_bag_feeds_the_live_nodes_and_a_clock_that_jumps_back_resets_them(
    start, cbf, flight, certificate_file, problem, tmp_path, launcher
):
    part = flight.rows(slice(200))
    record(tmp_path / "bag", part, certificate_file).close()
    playback = plan_playback(tmp_path / "bag", record=str(tmp_path / "again"))
    assert "bridge" not in playback.stack.modules and "/cmd/delta_thrust" not in playback.command()
    if launcher == "ros2 launch":
        pytest.importorskip("launch_ros", reason="needs ROS 2's launch system")
        arguments = f"bag:={tmp_path / 'bag'}", f"record:={tmp_path / 'again'}", "play:=false"
        file = data_directory("launch") / "replay.launch.py"
        nodes = [start("ros2", "launch", "--noninteractive", file, *arguments)]
    else:
        playback.stack.write_parameters(parameters := tmp_path / "nodes.yaml")
        nodes = [start(*node(name, "--params-file", parameters)) for name in playback.stack.modules]
    play(playback, start.domain, passes=2)
    for process in nodes:
        process.send_signal(signal.SIGINT)
    assert {process.wait(20) for process in nodes} == {0}

    again = read_log(tmp_path / "again", problem)
    (jump,) = np.flatnonzero(np.diff(again.t) < 0) + 1
    assert np.isin(again.t, part.t).mean() > 0.95 and 100 < jump < len(again) - 100
    assert again.recorded["observer_reset"][jump] == 1
    assert (again.recorded["filter_reset"][jump : jump + 20] == 1).any()
    result = cbf("replay", tmp_path / "again")
    assert result.judged_samples > 200 and result.max_difference <= 1e-9


def test_playback_refuses_what_the_nodes_could_not_use(flight, tmp_path):
    write_bag(tmp_path / "bag", flight.rows(slice(10)), "mcap", {})
    with pytest.raises(InputError, match="certificate:=CERT"):
        plan_playback(tmp_path / "bag")
