"""The world around a simulated flight: the drone, its mocap, injected faults and the truth."""

import math
from dataclasses import dataclass

from ..flight.mission import Mission
from ..flight.settings import Settings, setting
from ..flight.signals import Phase
from ..links.thrust import ThrustModel
from .mocap import Mocap, MocapPose
from .plant import DroneParameters
from .virtual_crazyflie import MAX_STEP, MIN_STEP, VirtualCrazyflie

FAULTS = (
    "mocap-lost",
    "mocap-zeros",
    "mocap-frozen",
    "mocap-jump",
    "policy-nan",
    "policy-silent",
    "filter-dead",
    "observer-dead",
    "battery-low",
    "link-lost",
    "bridge-dead",
)
SAGGED_BATTERY = 3.1  # V


@dataclass(frozen=True)
class FaultSettings(Settings):
    fault: str = setting("", "A fault to inject in simulation", choices=("", *FAULTS))
    fault_delay: float = setting(1.5, "From the handover to the fault, s", 0.0, 3600.0)


class FaultTimer:
    """Says when a fault is due. Once it has struck, it stays."""

    def __init__(self, settings: FaultSettings) -> None:
        self._settings = settings
        self._due_at = math.inf

    def active(self, now: float, phase: Phase) -> str:
        if phase is Phase.FILTERED:
            self._due_at = min(self._due_at, now + self._settings.fault_delay)
        return self._settings.fault if now >= self._due_at else ""


@dataclass(frozen=True)
class Truth:
    """The fields of SimulationReport.msg, which explains them."""

    z: float
    min_h: float
    min_z: float
    max_offset: float
    touchdown_speed: float
    motors_off_delay: float
    on_ground: bool
    motors_on: bool
    locked: bool


class Scene(VirtualCrazyflie):
    """A virtual Crazyflie that is watched at every step of its physics. Keep `phase` current."""

    def __init__(
        self,
        mission: Mission,
        parameters: DroneParameters,
        thrust: ThrustModel,
        faults: FaultSettings,
        seed: int = 0,
        yaw: float = 0.0,
    ) -> None:
        super().__init__(parameters, seed, thrust, yaw=yaw)
        self.phase = Phase.GROUNDED
        self.mocap = Mocap(parameters.noise, seed)
        self.fault = ""  # the injected fault, once it has struck
        self._mission, self._timer = mission, FaultTimer(faults)
        self._min_h = self._min_z = math.nan
        self._max_offset = 0.0

    def advance_to(self, t: float) -> None:
        while t - self.t >= MIN_STEP:
            super().advance_to(min(t, self.t + MAX_STEP))
            x, y, z = self.quadrotor.position
            self._max_offset = max(self._max_offset, math.hypot(x, y))
            if self.phase is Phase.FILTERED:  # `min` ignores a NaN in second place
                self._min_h = min(self._mission.h(z, self.quadrotor.velocity[2]), self._min_h)
                self._min_z = min(z, self._min_z)
        if not self.fault:
            self._inject(self._timer.active(self.t, self.phase))

    def pose(self) -> MocapPose | None:
        return self.mocap.measure(self.t, self.quadrotor)

    def truth(self) -> Truth:
        quadrotor, firmware = self.quadrotor, self.firmware
        silence = (firmware.motors_off_at or -math.inf) - firmware.supervisor.kept_alive_at
        return Truth(
            quadrotor.position[2],
            self._min_h,
            self._min_z,
            self._max_offset,
            math.nan if quadrotor.touchdown_speed is None else quadrotor.touchdown_speed,
            silence if firmware.locked and silence > 0 else math.nan,
            quadrotor.on_ground,
            firmware.motors_on,
            firmware.locked,
        )

    def _inject(self, fault: str) -> None:
        """The faults of the policy and of the nodes are left to whoever runs those."""
        self.fault = fault
        if fault.startswith("mocap-"):
            self.mocap.fault = fault.removeprefix("mocap-")
        elif fault == "battery-low":
            self.firmware.battery.sag_to(SAGGED_BATTERY)
        elif fault == "link-lost":
            self.radio_on = False


def faulty_input(fault: str, delta_thrust: float) -> float | None:
    """What a policy with that fault publishes; None for nothing."""
    return {"policy-nan": math.nan, "policy-silent": None}.get(fault, delta_thrust)
