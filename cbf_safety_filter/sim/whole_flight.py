"""A whole flight in deterministic simulation: the nodes' own decisions, without ROS or a clock."""

from collections.abc import Callable

from ..flight.filter_stage import FilterSettings, FilterStage
from ..flight.limits import FlightSettings
from ..flight.mission import Mission
from ..flight.phases import Flight
from ..flight.pose_gate import PoseSettings
from ..flight.signals import DroneState, Phase
from ..flight.tracker import Tracker
from ..links.thrust import thrust_model
from .mocap import MocapPose
from .plant import DroneParameters
from .policies import Policy
from .scene import FaultSettings, Scene, faulty_input
from .virtual_crazyflie import DirectLink


class WholeFlight:
    """Mocap, observer, filter and bridge, each stepped once per pose."""

    def __init__(
        self,
        mission: Mission,
        policy: Policy,
        settings: FlightSettings | None = None,
        *,
        parameters: DroneParameters | None = None,
        faults: FaultSettings | None = None,
        poses: PoseSettings | None = None,
        rate: float = 100.0,
        seed: int = 0,
        yaw: float = 0.0,
    ) -> None:
        settings = settings or FlightSettings()
        thrust = thrust_model(settings.thrust_model)
        self.scene = Scene(
            mission, parameters or DroneParameters(), thrust, faults or FaultSettings(), seed, yaw
        )
        self.tracker = Tracker(mission.observer(), poses or PoseSettings())
        self.filter = FilterStage(mission, FilterSettings(allow_unproved=True))
        self.flight = Flight(DirectLink(self.scene), mission, settings)
        self.driver: Callable[[MocapPose], list[MocapPose]] = lambda pose: [pose]  # may distort
        self._policy, self._period = policy, 1.0 / rate

    def fly(self, limit: float = 120.0) -> None:
        """Take off as soon as that is allowed, and run until the drone is at rest again."""
        self.run_until(lambda: self.flight.takeoff(self.scene.t) is None, 3.0)
        self.run_until(lambda: self.flight.phase.at_rest or self.scene.firmware.locked, limit)
        self.run_until(lambda: self.scene.quadrotor.on_ground, 3.0)

    def run_until(self, done: Callable[[], bool], limit: float) -> bool:
        """Whether `done` came true within `limit` seconds."""
        end = self.scene.t + limit
        while self.scene.t < end:
            self.step()
            if done():
                return True
        return False

    def step(self) -> None:
        scene = self.scene
        scene.advance_to(scene.t + self._period)
        now, pose = scene.t, scene.pose()
        if scene.fault != "observer-dead":
            for sent in self.driver(pose) if pose else []:
                if update := self.tracker.on_pose(now, sent.t, sent.position, sent.quaternion):
                    self._on_state(now, update.state)
            if complaint := self.tracker.fault(now):
                self.flight.feeds.on_complaint(now, complaint)
        if scene.fault != "bridge-dead":
            applied = self.flight.step(now)
            self.tracker.on_applied(now, applied)
            self.filter.on_applied(applied)
            scene.phase = applied.phase

    def _on_state(self, now: float, state: DroneState) -> None:
        self.flight.feeds.on_state(now, state)
        x = state.position[2], state.velocity[2]
        wish = self._policy(now, x) if self.flight.phase is Phase.FILTERED else 0.0
        if (published := faulty_input(self.scene.fault, wish)) is not None:
            self.filter.on_policy(now, published)
        if self.scene.fault != "filter-dead" and (
            command := self.filter.on_state(now, state.t, *x)
        ):
            self.flight.feeds.on_command(now, command)
