"""A model of one input's way to the plant: a delay, then a first-order lag."""

import math
from collections import deque
from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """How an input takes effect."""

    delay: float  # s
    lag: float  # s

    @property
    def total(self) -> float:
        return self.delay + self.lag


class Actuator:
    def __init__(self, delay: float, lag: float, t: float, u: float) -> None:
        """Starts at time t, settled on input u."""
        self._delay, self._lag = delay, lag
        self._t = t
        self._arrived = u
        self._on_the_way: deque[tuple[float, float]] = deque()  # (arrival time, input)
        self.output = u

    def advance(self, t: float, issued: float) -> float:
        """Move on to t, given the input issued at the previous time. Returns the mean output."""
        queue, lag = self._on_the_way, self._lag
        queue.append((self._t + self._delay, issued))
        now, before, area = self._t, self.output, 0.0
        while True:
            switches = bool(queue) and queue[0][0] < t
            until = queue[0][0] if switches else t
            decay = math.exp((now - until) / lag) if lag else 0.0
            area += self._arrived * (until - now)
            self.output = self._arrived + (self.output - self._arrived) * decay
            if not switches:
                break
            now, self._arrived = queue.popleft()
        elapsed, self._t = t - self._t, t
        return (area - lag * (self.output - before)) / elapsed

    def pending(self, first: float = 0.0, last: float = 1.0) -> float:
        """The mean of the inputs that will arrive between these shares of the delay."""
        if not self._delay:
            return self._arrived
        now, end = self._t + first * self._delay, self._t + last * self._delay
        held, area = self._arrived, 0.0
        for arrival, u in self._on_the_way:
            if arrival >= end:
                break
            if arrival > now:
                area += held * (arrival - now)
                now = arrival
            held = u
        return (area + held * (end - now)) / ((last - first) * self._delay)
