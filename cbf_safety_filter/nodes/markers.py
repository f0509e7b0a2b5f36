"""RViz markers: the lowest and highest safe height, and the drone coloured by where it is."""

import math
from typing import Any

from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..flight.mission import MissionSettings
from . import topics
from .shell import FlightNode, run_node

PERIOD = 0.05  # s
INSIDE = ColorRGBA(r=0.0, g=0.62, b=0.45, a=1.0)
OUTSIDE = ColorRGBA(r=0.84, g=0.37, b=0.0, a=1.0)
LIMIT = ColorRGBA(r=0.0, g=0.45, b=0.7, a=0.3)
TEXT = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)


class MarkersNode(FlightNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("markers", **options)
        self._mission = self.declare(MissionSettings).load()
        self._state: bytes | None = None
        self._markers = self.create_publisher(MarkerArray, "markers", 1)
        self.create_subscription(Odometry, "state", self._on_state, topics.recent(), raw=True)
        self.every(PERIOD, self._draw)

    def _on_state(self, data: bytes) -> None:
        self._state = data  # most are never drawn, so not decoded either

    def _draw(self) -> None:
        data, self._state = self._state, None
        if data is None:
            return  # the markers expire, so a lost drone is not drawn where it once was
        state = deserialize_message(data, Odometry)
        z = state.pose.pose.position.z
        h = self._mission.h(z, state.twist.twist.linear.z)
        colour = INSIDE if h >= self._mission.level else OUTSIDE
        low, high = self._mission.heights
        markers = [
            _marker(state, "lowest safe height", Marker.CYLINDER, low, (2.0, 2.0, 0.004), LIMIT),
            _marker(state, "highest safe height", Marker.CYLINDER, high, (2.0, 2.0, 0.004), LIMIT),
            _marker(state, "drone", Marker.CUBE, z, (0.1, 0.1, 0.03), colour),
            _marker(state, "label", Marker.TEXT_VIEW_FACING, z + 0.2, (0.0, 0.0, 0.08), TEXT),
        ]
        markers[2].pose.orientation = state.pose.pose.orientation
        markers[3].text = f"{self.phase.value}\nh={h:.2f}" if math.isfinite(h) else self.phase.value
        self._markers.publish(MarkerArray(markers=markers))


def _marker(
    state: Odometry, name: str, kind: int, z: float, size: tuple[float, ...], colour: ColorRGBA
) -> Marker:
    scale = Vector3(x=size[0], y=size[1], z=size[2])
    marker = Marker(header=state.header, ns=name, type=kind, scale=scale, color=colour)
    position, drone = marker.pose.position, state.pose.pose.position
    position.x, position.y, position.z = drone.x, drone.y, z
    marker.lifetime.sec = 1
    return marker


def main() -> None:
    run_node(MarkersNode)


if __name__ == "__main__":
    main()
