"""The descent to the floor, with or without sight of the drone."""

from .hold import HeightControl

FLARE_SPEED = 0.25  # m/s at the floor
FLARE_GAIN = 1.0  # 1/s
CONTACT_HEIGHT = 0.02  # m above the take-off height
STUCK_SPEED, STUCK_TIME = 0.05, 2.0  # m/s, s: resting on something higher than the floor
BLIND_SINK = 0.05  # m/s^2, so that drag and a trim error cannot hold an unseen drone up
BLIND_OVERRUN = 1.0  # m reckoned below the floor before the thrust fades
BLIND_FADE = 0.3  # m/s^3
BLIND_FADE_TIME = 3.0  # s
SPIN_DOWN_RATE = 20.0  # m/s^3


class Landing:
    """Gives the acceleration command until the motors can stop."""

    def __init__(self, floor: float, speed: float, gravity: float) -> None:
        self._floor, self._speed, self._gravity = floor, speed, gravity
        self._stuck_for = self._fading_for = 0.0
        self._command = 0.0
        self.touched_down = False

    @property
    def finished(self) -> bool:
        return self.touched_down and self._command <= -self._gravity

    def command(self, dt: float, height: HeightControl, blind: bool) -> float:
        if self.touched_down:
            self._command -= SPIN_DOWN_RATE * dt
        elif blind:
            self._command = self._descend_blind(dt, height)
        else:
            self._command = self._descend(dt, height)
        return self._command

    def _descend(self, dt: float, height: HeightControl) -> float:
        clearance = height.z - self._floor
        self._fading_for = 0.0
        self._stuck_for = self._stuck_for + dt if abs(height.v) < STUCK_SPEED else 0.0
        self.touched_down = clearance < CONTACT_HEIGHT or self._stuck_for > STUCK_TIME
        return height.at_rate(-min(self._speed, FLARE_SPEED + FLARE_GAIN * max(clearance, 0.0)))

    def _descend_blind(self, dt: float, height: HeightControl) -> float:
        # Nothing reports the touchdown, so sink for longer than it can take, then fade out.
        if self._fading_for or height.z < self._floor - BLIND_OVERRUN:
            self._fading_for += dt
            self.touched_down = self._fading_for > BLIND_FADE_TIME
            return self._command - BLIND_FADE * dt
        height.v += BLIND_SINK * dt
        return height.at_rate(-self._speed)
