"""The recorder node: the flight's topics into a rosbag2, from a process of its own."""

from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.serialization import serialize_message

from ..core.errors import InputError
from ..flight.settings import Settings, setting
from ..flight.signals import Quaternion, Vector
from ..logs import manifest
from ..logs.recording import FLIGHT_TOPICS, FLUSH_PERIOD, Recording
from . import topics
from .parameters import SourceSettings
from .pose_source import subscribe_poses
from .shell import FlightNode, Health, run_node

QUEUE_DEPTH = 1000  # rides out a disk that stalls for seconds
# Replay needs every status. The rest are best effort, which asks nothing of a publisher.
RETAINED = "status"


@dataclass(frozen=True)
class RecorderSettings(Settings):
    directory: str = setting("", "The bag directory to create")
    certificate: str = setting("", "Path of the certificate to save with the bag")
    problem: str = setting("", "Path of the problem file to save with the bag")
    parameters: str = setting("", "Path of the nodes' parameter file to save with the bag")


class RecorderNode(FlightNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("recorder", **options)
        settings, source = self.declare(RecorderSettings), self.declare(SourceSettings)
        if not settings.directory:
            raise InputError("the recorder needs the parameter `directory`")
        paths = {
            manifest.CERTIFICATE: settings.certificate,
            manifest.PROBLEM: settings.problem,
            manifest.PARAMETERS: settings.parameters,
        }
        files = {name: Path(path).read_bytes() for name, path in paths.items() if path}
        types = {self._bag_name(topic): kind for topic, kind in FLIGHT_TOPICS.items()}
        self._recording = Recording(Path(settings.directory), types, files)
        self._warned = False

        topics.require_name(source.pose_topic)
        for topic, kind in FLIGHT_TOPICS.items():
            if topic == "pose" and source.rigid_body:
                subscribe_poses(self, source, self._on_listed_pose)
                continue
            package, _, name = kind.split("/")
            self.create_subscription(
                getattr(import_module(f"{package}.msg"), name),
                source.pose_topic if topic == "pose" else topic,
                partial(self._add, self._bag_name(topic)),
                (topics.retained if topic.endswith(RETAINED) else topics.recent)(QUEUE_DEPTH),
                raw=True,
            )
        self.every(FLUSH_PERIOD, self._flush)

    def health(self) -> Health:
        values = {"messages": sum(self._recording.counts.values())}
        if failure := self._recording.failure:
            return Health(DiagnosticStatus.WARN, f"recording stopped: {failure}", values)
        return Health(DiagnosticStatus.OK, "recording", values)

    def close(self) -> None:
        self._recording.close()
        self._warn_of_failure()

    def _bag_name(self, topic: str) -> str:
        """Remapping is left out, so that every recording replays under the same names."""
        return topic if topic.startswith("/") else f"{self.get_namespace().rstrip('/')}/{topic}"

    def _add(self, topic: str, data: bytes) -> None:
        self._recording.add(topic, self.get_clock().now().nanoseconds, data)

    def _on_listed_pose(self, stamp: Time, position: Vector, orientation: Quaternion) -> None:
        message = PoseStamped()
        message.header.stamp = stamp
        p, q = message.pose.position, message.pose.orientation
        p.x, p.y, p.z = position
        q.x, q.y, q.z, q.w = orientation
        self._add(self._bag_name("pose"), serialize_message(message))

    def _flush(self) -> None:
        self._recording.flush()
        self._warn_of_failure()

    def _warn_of_failure(self) -> None:
        if self._recording.failure and not self._warned:
            self._warned = True
            self.get_logger().warning(
                f"recording stopped ({self._recording.failure}); the flight goes on, and"
                f" {self._recording.directory} is readable up to here"
            )


def main() -> None:
    run_node(RecorderNode)


if __name__ == "__main__":
    main()
