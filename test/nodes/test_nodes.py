"""Single nodes as processes, against publishers such as a lab's."""

import signal
import socket
import time
from dataclasses import replace
from pathlib import Path

import pytest

from cbf_safety_filter import Certificate
from cbf_safety_filter.resources import config_path

ours = pytest.importorskip("cbf_safety_filter_msgs.msg", reason="needs `cbf setup-messages`")
from geometry_msgs.msg import PoseStamped  # noqa: E402
from nav_msgs.msg import Odometry  # noqa: E402
from rcl_interfaces.srv import DescribeParameters  # noqa: E402
from rclpy.qos import qos_profile_sensor_data  # noqa: E402
from rclpy.serialization import serialize_message  # noqa: E402
from rosgraph_msgs.msg import Clock  # noqa: E402
from std_msgs.msg import Float64  # noqa: E402

from cbf_safety_filter.nodes import wire  # noqa: E402
from cbf_safety_filter.nodes.topics import seconds, to_stamp  # noqa: E402

pytestmark = pytest.mark.realtime

CERTIFICATE = config_path("crazyflie_sim.cert")


def pose(stamp, position, orientation=(0.0, 0.0, 0.0, 1.0)):
    message = PoseStamped()
    message.header.stamp = stamp
    p, q = message.pose.position, message.pose.orientation
    (p.x, p.y, p.z), (q.x, q.y, q.z, q.w) = position, orientation
    return message


def read_state(message):
    return wire.read_state(serialize_message(message))[1]


def first_state(lab, kind, topic, qos, make):
    states = lab.listen(Odometry, "state")
    publisher = lab.node.create_publisher(kind, topic, qos)
    lab.node.create_timer(
        0.02, lambda: publisher.publish(make(lab.node.get_clock().now().to_msg()))
    )
    lab.wait_until(lambda: states)
    return read_state(states[0])


def test_vrpn_mocap_best_effort_and_y_up(lab):
    topic = "/vrpn_mocap/cf1/pose"
    lab.start_node("observer", certificate=CERTIFICATE, pose_topic=topic, up_axis='"y"')
    state = first_state(
        lab, PoseStamped, topic, qos_profile_sensor_data, lambda now: pose(now, (0.1, 0.7, 0.3))
    )
    assert state.position == pytest.approx((0.1, -0.3, 0.7))


def test_vicon_receiver_reliable_remapped_unstamped_and_at_times_occluded(lab):
    topic = "/vicon/cf1/cf1"
    lab.start_node("observer", "-r", f"pose:={topic}", certificate=CERTIFICATE, units="mm")
    occluded = pose(to_stamp(0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0))
    seen = pose(to_stamp(0.0), (100.0, 200.0, 700.0))
    first_state(lab, PoseStamped, topic, 10, lambda now: seen if now.nanosec < 7e8 else occluded)
    lab.pause(1.2)
    for state in map(read_state, lab.heard["state"]):
        assert state.position == pytest.approx((0.1, 0.2, 0.7)) and state.t > 1e9


def test_motion_capture_trackings_list_with_a_single_marker(lab):
    observer = lab.start_node(
        "observer", certificate=CERTIFICATE, pose_topic="/poses", rigid_body="cf2"
    )
    try:
        from motion_capture_tracking_interfaces.msg import NamedPose, NamedPoseArray
    except ImportError:
        assert lab.exit_code(observer) == 2 and "apt install" in observer.log.read_text()
        pytest.skip("motion_capture_tracking_interfaces is not installed; the refusal was checked")

    def listing(now):
        other, own = pose(now, (1.0, 1.0, 1.0)), pose(now, (0.0, 0.5, 0.2), (float("nan"),) * 4)
        bodies = [NamedPose(name="cf1", pose=other.pose), NamedPose(name="cf2", pose=own.pose)]
        return NamedPoseArray(header=own.header, poses=bodies)

    state = first_state(lab, NamedPoseArray, "/poses", qos_profile_sensor_data, listing)
    assert state.position == pytest.approx((0.0, 0.5, 0.2)) and state.orientation is None


def test_a_simulated_clock_that_jumps_back_resets_observer_and_filter(lab):
    for module in ("observer", "safety_filter"):
        lab.start_node(module, certificate=CERTIFICATE, use_sim_time="true")
    updates = lab.listen(ours.ObserverStatus, "observer/status")
    solves = lab.listen(ours.FilterStatus, "filter/status")
    clocks = lab.node.create_publisher(Clock, "/clock", 10)
    poses = lab.node.create_publisher(PoseStamped, "pose", 10)
    wishes = lab.node.create_publisher(Float64, "policy/delta_thrust", 10)
    world = {"t": 500.0, "z": 1.6, "wish": 0.01}

    def tick():
        world["t"] += 0.01
        clocks.publish(Clock(clock=to_stamp(world["t"])))
        poses.publish(pose(to_stamp(world["t"]), (0.0, 0.0, world["z"])))
        if world["wish"] is not None:
            wishes.publish(Float64(data=world["wish"]))

    lab.node.create_timer(0.01, tick)
    lab.wait_until(lambda: updates and len(solves) > 20 and solves[-1].u_desired == 0.01)
    world["wish"] = None
    lab.pause(0.2)
    world.update(t=10.0, z=0.9)

    def afterwards(messages):
        return [message for message in messages if seconds(message.header.stamp) < 400]

    lab.wait_until(lambda: len(afterwards(solves)) > 20 and afterwards(updates))
    assert afterwards(updates)[0].reset and afterwards(solves)[0].reset
    assert afterwards(solves)[0].h == pytest.approx(1 - 2.25 * 0.3**2)  # no trace of 1.6 m
    assert afterwards(solves)[-1].status == "policy-silent"  # nor of the old wish


def test_a_pose_queued_across_a_clock_jump_does_not_start_the_new_track(lab):
    observer = lab.start_node("observer", certificate=CERTIFICATE, use_sim_time="true")
    updates = lab.listen(ours.ObserverStatus, "observer/status")
    clocks = lab.node.create_publisher(Clock, "/clock", 10)
    poses = lab.node.create_publisher(PoseStamped, "pose", 10)
    thrusts = lab.node.create_publisher(ours.AppliedThrust, "applied/delta_thrust", 10)
    world = {"t": 500.0}

    def tick(pause=0.01):
        world["t"] += 0.01
        stamp = to_stamp(world["t"])
        applied = ours.AppliedThrust(delta_thrust=0.001, phase="filtered")
        applied.header.stamp = stamp
        clocks.publish(Clock(clock=stamp))
        poses.publish(pose(stamp, (world["t"] % 1 * 1e-3, 0.0, 1.0)))
        thrusts.publish(applied)
        time.sleep(pause)

    lab.wait_until(lambda: tick() or (updates and updates[-1].applied))
    lab.pause(0.2)
    observer.send_signal(signal.SIGSTOP)
    time.sleep(0.05)
    tick(0.05)
    world["t"] = 10.0
    tick(0.05)
    observer.send_signal(signal.SIGCONT)
    lab.pause(0.1)
    lab.wait_until(lambda: tick() or seconds(updates[-1].header.stamp) < 400 or world["t"] > 12)
    assert seconds(updates[-1].header.stamp) < 400


def test_a_stalled_subscriber_never_blocks_its_publisher(lab):
    """Over shared memory, one stop in a few hundred blocked the publisher for a second."""
    process = lab.start_node("safety_filter", certificate=CERTIFICATE)
    wishes = lab.node.create_publisher(Float64, "policy/delta_thrust", 10)
    lab.wait_until(wishes.get_subscription_count)
    longest = 0.0
    for _ in range(1500):
        for _ in range(3):
            wishes.publish(Float64())
        time.sleep(5e-5)
        process.send_signal(signal.SIGSTOP)
        time.sleep(5e-4)
        started = time.monotonic()
        wishes.publish(Float64())
        longest = max(longest, time.monotonic() - started)
        process.send_signal(signal.SIGCONT)
        time.sleep(5e-4)
    assert longest < 0.95


def test_the_filter_describes_its_parameters_and_loads_no_torch(lab):
    process = lab.start_node("safety_filter", certificate=CERTIFICATE, rate=200)
    client = lab.node.create_client(DescribeParameters, "safety_filter/describe_parameters")
    lab.wait_until(lambda: lab.node.count_subscribers("/state") and client.service_is_ready())
    future = client.call_async(DescribeParameters.Request(names=["rate"]))
    lab.wait_until(future.done)
    (rate,) = future.result().descriptors
    assert "Hz" in rate.description and rate.floating_point_range[0].to_value == 1000.0
    libraries = Path(f"/proc/{process.pid}/maps").read_text()
    assert "rclpy" in libraries and "libtorch" not in libraries


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("damaged", "damaged"),
        ("refuted", "certifies nothing"),
        ("sampled", "not proved"),
        ("rate:=5000.0", "rate"),
        ("rate:=fast", "must be a number"),
        ("allow_unproved:=1", "allow_unproved"),
    ],
)
def test_the_filter_refuses_to_start(lab, case, message):
    path, arguments = lab.folder / "flown.cert", ("-p", case) if ":=" in case else ()
    verdict = case if case in ("refuted", "sampled") else "proved"
    replace(Certificate.load(CERTIFICATE), verdict=verdict).save(path)
    if case == "damaged":
        path.write_text(path.read_text().replace("2.25", "2.26", 1))
    process = lab.start_node("safety_filter", *arguments, certificate=path)
    assert lab.exit_code(process) == 2
    assert message in process.log.read_text() and "Traceback" not in process.log.read_text()


def test_a_drone_that_does_not_answer_is_bad_input(lab):
    params = lab.folder / "lab.yaml"
    params.write_text("bridge: {ros__parameters: {connect_timeout: 1}}")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        uri = f"udp://127.0.0.1:{mute.getsockname()[1]}"
        flight = lab.fly("--uri", uri, "--certificate", CERTIFICATE, "--params", params)
        code, result = lab.outcome(flight)
    assert code == 2 and uri in result["error"]
