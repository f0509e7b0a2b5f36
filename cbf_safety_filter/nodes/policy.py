"""What the bundled policy nodes share. A policy of your own needs none of it."""

from collections.abc import Callable
from typing import Any

from builtin_interfaces.msg import Time
from std_msgs.msg import Float64

from ..core.problem import Problem
from ..flight.mission import MissionSettings
from ..flight.signals import DroneState, Phase
from ..sim.policies import Policy
from ..sim.scene import FaultSettings, FaultTimer, faulty_input
from . import wire
from .shell import FlightNode


class PolicyNode(FlightNode):
    """Answers each state. The policy starts afresh at each handover; until then the wish is 0."""

    def __init__(self, make_policy: Callable[[Problem], Policy], **options: Any) -> None:
        super().__init__("policy", **options)
        self._problem = self.declare(MissionSettings).load().problem
        self._make_policy = make_policy
        self._policy: Policy | None = None
        self._faults = FaultTimer(self.declare(FaultSettings))
        self._wishes = self.create_publisher(Float64, "policy/delta_thrust", 10)
        wire.subscribe_states(self, self._on_state)

    def _on_state(self, _stamp: Time, state: DroneState) -> None:
        t, wish = state.t, 0.0
        if self.phase is Phase.FILTERED:
            self._policy = self._policy or self._make_policy(self._problem)
            wish = self._policy(t, (state.position[2], state.velocity[2]))
        else:
            self._policy = None
        if (published := faulty_input(self._faults.active(t, self.phase), wish)) is not None:
            self._wishes.publish(Float64(data=published))
