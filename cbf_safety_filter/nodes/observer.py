"""The observer node: `pose` and the applied input in, `state` out."""

import time
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger

from ..flight.mission import MissionSettings
from ..flight.pose_gate import PoseSettings
from ..flight.signals import Quaternion, Vector
from ..flight.tracker import Tracker
from . import topics
from .channels import channels_of, fill
from .parameters import FrameSettings, SourceSettings
from .pose_source import QUEUE_DEPTH, subscribe_poses
from .shell import TICK, FlightNode, Health, run_node


class ObserverNode(FlightNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("observer", **options)
        mission = self.declare(MissionSettings).load()
        self._channels = channels = channels_of(mission)
        self._tracker = Tracker(mission, self.declare(PoseSettings))
        self._poses_to_skip = 0
        frames = self.declare(FrameSettings)
        self._state = Odometry(child_frame_id=frames.child_frame)
        self._state.header.frame_id = frames.world_frame
        self._status = channels.observer_status[0](header=self._state.header)
        self._states = self.create_publisher(Odometry, "state", 100)
        self._statuses = self.create_publisher(*channels.observer_status, topics.retained(1000))
        self._faults = self.create_publisher(DiagnosticStatus, "observer/fault", 10)
        self._land = self.create_client(Trigger, "land")
        self._applieds = self.create_subscription(
            *channels.applied, self._on_applied, topics.recent(topics.APPLIED_DEPTH)
        )
        subscribe_poses(self, self.declare(SourceSettings), self._on_pose)
        self.every(TICK, self._complain)

    def health(self) -> Health:
        values = {"states": self._status.sequence}
        if fault := self._tracker.fault(self.ros_time()):
            return Health(DiagnosticStatus.ERROR, f"{fault.name}: {fault.reason}", values)
        return Health(DiagnosticStatus.OK, "tracking", values)

    def on_clock_jump(self) -> None:
        self._tracker.reset()
        # A pose still queued from before the jump would pass for a mocap with a clock of its own.
        self._poses_to_skip = QUEUE_DEPTH

    def on_stop_requested(self) -> None:
        # Stopping only the observer must not cost the drone a landing with its eyes open.
        if self.phase.airborne and time.monotonic() - self.signals[0][1] < 3 * TICK:
            self._land.call_async(Trigger.Request())
        super().on_stop_requested()

    def _on_applied(self, message: Any) -> None:
        self._tracker.on_applied(self.ros_time(), self._channels.read_applied(message))

    def _on_pose(self, stamp: Time, position: Vector, orientation: Quaternion) -> None:
        self.elapsed()  # notices a clock that has jumped back
        if not self.ros_time():
            return  # simulated time, and no /clock yet
        if self._poses_to_skip:
            self._poses_to_skip -= 1
            return
        topics.drain(self._applieds)
        given = topics.seconds(stamp)
        update = self._tracker.on_pose(self.ros_time(), given, position, orientation)
        if update is None:
            return
        used = update.state.t
        self._state.header.stamp = stamp if used == given else topics.to_stamp(used)
        topics.fill_odometry(self._state, update.state)
        self._states.publish(self._state)
        status = self._status
        fill(status, self._channels.position_field, update.measured)
        fill(status, "applied", update.applied)
        status.reset = update.reset
        status.sequence += 1
        self._statuses.publish(status)

    def _complain(self) -> None:
        if fault := self._tracker.fault(self.ros_time()):
            level = DiagnosticStatus.ERROR
            self._faults.publish(
                DiagnosticStatus(level=level, name=fault.name, message=fault.reason)
            )


def main() -> None:
    run_node(ObserverNode)


if __name__ == "__main__":
    main()
