"""The bridge's decisions: one state machine from take-off to landing, free of ROS and of clocks.

    grounded -> arming -> takeoff -> hover -> filtered -> landing -> shutdown -> grounded

A fault or a request leads from any airborne phase to `landing`. An emergency stop, ours or the
firmware's, leads from any phase to `stopped`.
"""

import math

from ..links.interface import MOTORS_OFF, Link, Setpoint, SupervisorInfo
from ..links.thrust import thrust_model
from . import limits
from .attitude import AttitudeSource
from .feeds import Feeds
from .guards import Fence, LiftoffGuard
from .hold import HeightControl, PositionHold
from .landing import Landing
from .limits import FlightSettings
from .mission import Mission
from .signals import (
    Advice,
    Applied,
    DroneState,
    Fault,
    Phase,
)

KEEP_ALIVE_PERIOD = 0.1  # s
UNLOCK_TIME, ARMING_TIMEOUT = 0.1, 3.0  # s
SPIN_UP_TIME = 0.3  # s
OVERSHOOT_LIMIT = 0.5  # m above the handover point
BATTERY_DEBOUNCE = 1.0  # s
SHUTDOWN_TIMEOUT = 4.0  # s


class Flight:
    """Flies one drone over `link`. Tell `feeds` what arrives, and call `step` at 50 Hz or more."""

    def __init__(self, link: Link, mission: Mission, settings: FlightSettings) -> None:
        self.feeds = Feeds(settings)
        self.phase = Phase.GROUNDED
        self.reason = "waiting for a take-off request"
        self.fault: Fault | None = None  # what ended the latest flight early
        self.landings = 0
        self._link, self._mission, self._settings = link, mission, settings
        self._thrust = thrust_model(settings.thrust_model)
        self._handover_height = mission.handover_height(settings)
        mission.require_flyable(self._thrust)
        self._entered_at = self._stepped_at = self._battery_good_at = 0.0
        self._fed_at: float | None = None

    def objection(self, now: float) -> str | None:
        """Why a take-off would be refused now, or None."""
        if not self.phase.at_rest:
            return f"the drone is in the {self.phase.value} phase"
        if problem := limits.drone_objection(self._link, self._settings):
            return problem
        state, command = self.feeds.state(now), self.feeds.command(now)
        if state is None or command is None:
            fault = self.feeds.fault(now)
            return fault.reason if fault else "there is no fresh pose and answer from the filter"
        if command.certified != self._mission.certified:
            return "the filter and the bridge disagree on whether this flight has a certificate"
        if command.advice is Advice.ABORT:
            return command.reason
        if not self.feeds.steady(now):
            return "the poses come and go; check the mocap's tracking and units"
        return limits.placement_objection(state)

    def takeoff(self, now: float) -> str | None:
        """Start a flight, or return the objection."""
        objection, state = self.objection(now), self.feeds.state(now)
        if objection or state is None:
            return objection
        self.fault = None
        self._floor = state.position[2]
        self._height = HeightControl(state)
        self._hold = PositionHold(state, self._mission.gravity)
        self._acceleration = 0.0
        self._attitude = AttitudeSource()
        self._liftoff = LiftoffGuard(state.position[2])
        self._fence = Fence(state.position, self._settings.fence_radius)
        self._link.send(MOTORS_OFF)
        self._link.arm(True)
        self._enter(now, Phase.ARMING, "arming")
        return None

    def land(self, now: float, reason: str) -> None:
        """Come down from wherever the flight is; nothing happens if it is already ending."""
        if self.phase is Phase.ARMING:
            self._enter(now, Phase.SHUTDOWN, reason)
        elif self.phase.airborne and self.phase is not Phase.LANDING:
            speed = self._settings.landing_speed
            self._landing = Landing(self._floor, speed, self._mission.gravity)
            self._enter(now, Phase.LANDING, reason)

    def abort(self, now: float, fault: Fault) -> None:
        """Land because of a fault.

        The first one is reported, unless the link turns out to be lost: that takes a second to
        show, and explains whatever went wrong meanwhile.
        """
        reported = self.fault is None or fault.name == "link-lost"
        if reported and (self.phase.airborne or self.phase is Phase.ARMING):
            self.fault, self.reason = fault, fault.reason
            self.land(now, fault.reason)

    def emergency_stop(self, now: float, reason: str) -> None:
        self._link.emergency_stop()
        self._stop(now, Fault("emergency-stop", reason))

    def step(self, now: float) -> Applied:
        """Decide, send one setpoint unless at rest, and say what was applied."""
        dt, self._stepped_at = max(0.0, now - self._stepped_at), now
        self._feed_watchdog(now)
        if not self.phase.at_rest and (fault := limits.firmware_fault(self._link)):
            self._stop(now, fault)
        if self.phase.airborne:
            return self._fly(now, dt)
        if self.phase is Phase.ARMING:
            self._arm(now)
        elif self.phase is Phase.SHUTDOWN:
            self._shut_down(now)
        return Applied(now, phase=self.phase)

    def _enter(self, now: float, phase: Phase, reason: str) -> None:
        self.phase, self.reason, self._entered_at = phase, reason, now

    def _stop(self, now: float, fault: Fault) -> None:
        self._link.send(MOTORS_OFF)
        self.fault = fault
        self._enter(now, Phase.STOPPED, fault.reason)

    def _supervisor_says(self, flag: SupervisorInfo) -> bool:
        return self._link.telemetry is not None and flag in self._link.telemetry.supervisor

    def _feed_watchdog(self, now: float) -> None:
        # Once started it cannot be stopped, so it is fed on the ground between flights too.
        if self._fed_at is None:
            due = self._settings.emergency_watchdog and self.phase is Phase.ARMING
        else:
            due = now - self._fed_at >= KEEP_ALIVE_PERIOD
        if due:
            self._link.keep_alive()
            self._fed_at = now

    def _arm(self, now: float) -> None:
        self._link.send(MOTORS_OFF)
        waited = now - self._entered_at
        if fault := self.feeds.fault(now):
            self.abort(now, fault)
        elif waited > UNLOCK_TIME and self._supervisor_says(SupervisorInfo.CAN_FLY):
            self._battery_good_at = now
            self._enter(now, Phase.TAKEOFF, f"climbing to {self._handover_height:.2f} m")
        elif waited > ARMING_TIMEOUT:
            self.abort(now, Fault("not-armed", "the firmware did not arm"))

    def _shut_down(self, now: float) -> None:
        # Going quiet while the firmware still thinks it flies would lock it.
        self._link.send(MOTORS_OFF)
        waited = now - self._entered_at
        flying = waited < UNLOCK_TIME or self._supervisor_says(SupervisorInfo.FLYING)
        if self._link.error:
            self._stop(now, self.fault or Fault("link-lost", self._link.error))
        elif not flying or waited > SHUTDOWN_TIMEOUT:
            self._link.release()
            self._link.arm(False)
            self.landings += 1
            self._enter(now, Phase.GROUNDED, self.reason)

    def _fly(self, now: float, dt: float) -> Applied:
        state = self.feeds.state(now)
        spinning_up = self.phase is Phase.TAKEOFF and now - self._entered_at < SPIN_UP_TIME
        mass, gravity = self._mission.mass, self._mission.gravity
        attitude = self._attitude.read(state, self._link.telemetry)
        if not spinning_up:
            felt = (attitude.lift - 1.0) * gravity
            self._height.advance(dt, self._acceleration, felt, state)
            climbing = self.phase is Phase.TAKEOFF and state is not None
            if climbing and (fault := self._liftoff.check(dt, self._height.z, felt)):
                self.abort(now, fault)
                self._landing.touched_down = True  # every further moment of thrust is a longer fall
        if fault := self._find_fault(now, state):
            self.abort(now, fault)
        self._move_on(now, state)
        if spinning_up and self.phase is Phase.TAKEOFF:
            share = (now - self._entered_at) / SPIN_UP_TIME
            self._link.send(Setpoint(0.0, 0.0, 0.0, self._thrust.command(share * mass * gravity)))
            return Applied(now, phase=self.phase)
        self._acceleration = self._vertical_command(now, dt, state)
        if self.phase is Phase.LANDING and self._landing.finished:
            self._enter(now, Phase.SHUTDOWN, self.reason)
            self._link.send(MOTORS_OFF)
            return Applied(now, phase=self.phase)
        thrust = self._thrust.command(mass * (gravity + self._acceleration) / attitude.cosine)
        level = (0.0, 0.0, 0.0)
        angles = level if self._fence.runaway else self._hold.steer(dt, state, attitude.yaw)
        self._link.send(Setpoint(*angles, thrust))
        if self.phase is Phase.LANDING and self._landing.touched_down:
            return Applied(now, phase=self.phase)
        delta_thrust = self._thrust.newtons(thrust) * attitude.cosine - mass * gravity
        self._acceleration = delta_thrust / mass
        return Applied(now, delta_thrust, self.phase)

    def _find_fault(self, now: float, state: DroneState | None) -> Fault | None:
        if state and (fault := self._fence.check(state)):
            return fault
        # A lost link still gets the landing's setpoints, in case only the replies are missing.
        if self._link.error:
            return Fault("link-lost", self._link.error)
        battery = self._link.telemetry.battery if self._link.telemetry else math.nan
        if battery >= self._thrust.low_battery:
            self._battery_good_at = now
        elif now - self._battery_good_at > BATTERY_DEBOUNCE:
            return Fault("battery-low", f"the battery is down to {battery:.2f} V")
        if self.phase is Phase.LANDING:
            return None
        command = self.feeds.command(now)
        if command and command.advice is Advice.ABORT:
            return Fault(command.fault, command.reason)
        return self.feeds.fault(now) or self._phase_fault(now)

    def _phase_fault(self, now: float) -> Fault | None:
        z, elapsed = self._height.z, now - self._entered_at
        if self.phase is Phase.FILTERED:
            if self._mission.certified:
                return None
            return limits.collection_fault(z, self._height.v, self._settings)
        if z > self._handover_height + OVERSHOOT_LIMIT:
            return Fault("overshoot", f"the drone rose to {z:.2f} m; check mass and thrust_model")
        climb_time = 5.0 + 2.0 * self._handover_height / self._settings.climb_speed
        limit = climb_time if self.phase is Phase.TAKEOFF else self._settings.handover_timeout
        if elapsed > limit:
            return Fault("no-handover", f"no handover after {elapsed:.0f} s: {self.reason}")
        return None

    def _move_on(self, now: float, state: DroneState | None) -> None:
        command, duration = self.feeds.command(now), self._settings.duration
        settled = abs(self._height.z - self._handover_height) < 0.1 and abs(self._height.v) < 0.1
        if self.phase is Phase.TAKEOFF and state and settled:
            self._enter(now, Phase.HOVER, "waiting for the filter")
        elif self.phase is Phase.HOVER and command:
            if command.advice is Advice.READY and settled:
                self._enter(now, Phase.FILTERED, "the policy is flying")
            else:
                self.reason = command.reason or self.reason
        elif self.phase is Phase.FILTERED and 0.0 < duration <= now - self._entered_at:
            self.land(now, f"the policy has flown its {duration:g} s")

    def _vertical_command(self, now: float, dt: float, state: DroneState | None) -> float:
        if self.phase is Phase.LANDING:
            return self._landing.command(dt, self._height, blind=state is None)
        if self.phase is Phase.FILTERED and (command := self.feeds.command(now)):
            return self._mission.bounded(command.delta_thrust) / self._mission.mass
        if self.phase is Phase.FILTERED or state is None:
            return self._height.at_rate(0.0)  # a dropout: brake, rather than hold a stale thrust
        return self._height.towards(self._handover_height, self._settings.climb_speed)
