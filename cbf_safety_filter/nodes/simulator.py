"""The simulator node: a virtual Crazyflie behind a loopback UDP port, and its mocap on `pose`."""

from dataclasses import asdict, dataclass
from typing import Any

from cbf_safety_filter_msgs.msg import FlightStatus, SimulationReport
from geometry_msgs.msg import PoseStamped
from rosgraph_msgs.msg import Clock

from ..crazyflie.mission import MissionSettings
from ..crazyflie.settings import Settings, setting
from ..crazyflie.thrust import DEFAULT_THRUST_MODEL, THRUST_MODELS, thrust_model
from ..sim.crtp_server import CrtpServer
from ..sim.plant import DroneParameters
from ..sim.scene import FaultSettings, Scene
from . import topics
from .shell import TICK, FlightNode, run_node


@dataclass(frozen=True)
class SimulatorSettings(Settings):
    port: int = setting(19850, "UDP port on 127.0.0.1", 1024, 65535)
    rate: float = setting(100.0, "Mocap rate, Hz", 10.0, 1000.0)
    seed: int = setting(0, "Seed of the gusts and the noise", 0, 2**32)
    thrust_model: str = setting(
        DEFAULT_THRUST_MODEL, "The virtual airframe and firmware", choices=tuple(THRUST_MODELS)
    )
    mass: float = setting(DroneParameters.mass, "True mass, kg", 0.02, 0.07)
    thrust_error: float = setting(
        DroneParameters.thrust_error, "Share of extra thrust that the motors deliver", -0.3, 0.3
    )
    lag: float = setting(DroneParameters.lag, "Motor time constant, s", 0.0, 0.3)
    delay: float = setting(DroneParameters.delay, "From a packet to the motors, s", 0.0, 0.2)


class SimulatorNode(FlightNode):
    """With `use_sim_time` it is the source of `/clock`, which starts at zero."""

    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", **options)
        settings = self.declare(SimulatorSettings)
        drone = DroneParameters(
            settings.mass,
            thrust_error=settings.thrust_error,
            lag=settings.lag,
            delay=settings.delay,
        )
        self._scene = Scene(
            self.declare(MissionSettings).load(),
            drone,
            thrust_model(settings.thrust_model),
            self.declare(FaultSettings),
            settings.seed,
        )
        self._pose = PoseStamped()
        self._pose.header.frame_id = "world"
        self._poses = self.create_publisher(PoseStamped, "pose", 100)
        self._reports = self.create_publisher(SimulationReport, "sim/report", 10)
        self._clocks = self.create_publisher(Clock, "/clock", 10) if self.simulated_time else None
        self.server = CrtpServer(self._scene, settings.port)
        self.server.start()
        self.every(1.0 / settings.rate, self._measure)
        self.every(TICK, self._report)

    def on_flight_status(self, status: FlightStatus) -> None:
        with self.server.current():
            self._scene.phase = self.phase

    def close(self) -> None:
        self.server.stop()

    def _measure(self) -> None:
        with self.server.current():
            stamp = topics.to_stamp(self._scene.t if self._clocks else self.ros_time())
            measured = self._scene.pose()
        if self._clocks:
            self._clocks.publish(Clock(clock=stamp))
        if measured is not None:
            p, q = self._pose.pose.position, self._pose.pose.orientation
            p.x, p.y, p.z = measured.position
            q.x, q.y, q.z, q.w = measured.quaternion
            self._pose.header.stamp = stamp
            self._poses.publish(self._pose)

    def _report(self) -> None:
        with self.server.current():
            report = SimulationReport(**asdict(self._scene.truth()))
        report.header.stamp = self.get_clock().now().to_msg()
        self._reports.publish(report)


def main() -> None:
    run_node(SimulatorNode)


if __name__ == "__main__":
    main()
