"""Control-affine dynamics, x' = f(x) + g(x) u."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Array, Scalar


class System(ABC):
    states: tuple[str, ...]
    n_inputs: int
    # (position, velocity) indices: the first state's derivative is exactly the second.
    kinematic_pairs: tuple[tuple[int, int], ...] = ()
    version = 1  # the first problem file that can hold it

    @abstractmethod
    def dynamics(
        self, x: Sequence[Scalar], ops: Any = math
    ) -> tuple[list[Scalar], list[list[Scalar]]]:
        """f and the rows of g. `ops` supplies sin, exp and so on for the type of x's entries."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The `system` section of a problem file."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """The numbers that a barrier's equation may use by name."""
        return {
            name: value for name, value in self.to_dict().items() if isinstance(value, int | float)
        }

    def repeats_in(self, index: int) -> bool:
        """Whether a whole turn of that state is known to change nothing."""
        return False

    @property
    def n_states(self) -> int:
        return len(self.states)

    @property
    def uncertain_rows(self) -> tuple[int, ...]:
        """The states whose derivative is physics and not a definition."""
        positions = {position for position, _ in self.kinematic_pairs}
        return tuple(row for row in range(self.n_states) if row not in positions)

    def affine(self, states: Array) -> Array:
        """[f, g] at N states, shape (N, n, 1 + m), so that x' = affine @ [1, u]."""
        f, g = self.dynamics(list(states.T), np)
        table = np.empty((len(states), self.n_states, 1 + self.n_inputs))
        for row in range(self.n_states):
            for column, entry in enumerate([f[row], *g[row]]):
                table[:, row, column] = entry
        return table


@dataclass(frozen=True)
class VerticalQuadrotor(System):
    """z'' = u / mass, where u is the thrust above the nominal weight."""

    mass: float  # kg
    gravity: float = 9.81  # m/s^2

    states = ("z", "v")
    n_inputs = 1
    kinematic_pairs = ((0, 1),)

    @property
    def weight(self) -> float:
        return self.mass * self.gravity

    def dynamics(
        self, x: Sequence[Scalar], ops: Any = math
    ) -> tuple[list[Scalar], list[list[Scalar]]]:
        return [x[1], 0.0], [[0.0], [1.0 / self.mass]]

    def to_dict(self) -> dict[str, Any]:
        return {"type": "vertical_quadrotor", **vars(self)}


@dataclass(frozen=True)
class Axis(System):
    """One axis of a `Quadrotor`: v' = gain u - drag v."""

    gain: float = 1.0
    drag: float = 0.0  # 1/s

    states = ("p", "v")
    n_inputs = 1
    kinematic_pairs = ((0, 1),)

    def dynamics(
        self, x: Sequence[Scalar], ops: Any = math
    ) -> tuple[list[Scalar], list[list[Scalar]]]:
        return [x[1], x[1] * -self.drag], [[0.0], [self.gain]]

    def to_dict(self) -> dict[str, Any]:
        return {"type": "axis", **vars(self)}


@dataclass(frozen=True)
class Quadrotor(System):
    """A point in three dimensions, whose input is the commanded acceleration in world axes.

    Nominally v' = u. A model's copy has the `gain` and `drag` learned for each `Axis`.
    """

    mass: float  # kg
    gravity: float = 9.81  # m/s^2
    radius: float = 0.07  # m, of a sphere that holds the propellers
    gain: tuple[float, ...] = field(default=(1.0, 1.0, 1.0), repr=False)
    drag: tuple[float, ...] = field(default=(0.0, 0.0, 0.0), repr=False)  # 1/s

    states = ("x", "y", "z", "vx", "vy", "vz")
    n_inputs = 3
    kinematic_pairs = ((0, 3), (1, 4), (2, 5))

    @property
    def weight(self) -> float:
        return self.mass * self.gravity

    def dynamics(
        self, x: Sequence[Scalar], ops: Any = math
    ) -> tuple[list[Scalar], list[list[Scalar]]]:
        (gx, gy, gz), (kx, ky, kz), none = self.gain, self.drag, [0.0, 0.0, 0.0]
        f = [x[3], x[4], x[5], x[3] * -kx, x[4] * -ky, x[5] * -kz]
        return f, [none, none, none, [gx, 0.0, 0.0], [0.0, gy, 0.0], [0.0, 0.0, gz]]

    def to_dict(self) -> dict[str, Any]:
        sizes = {"mass": self.mass, "gravity": self.gravity, "radius": self.radius}
        return {"type": "quadrotor", **sizes}


@dataclass(frozen=True)
class Pendulum(System):
    """m l^2 theta'' = -m g l sin(theta) - b theta' + u."""

    mass: float  # kg
    length: float  # m
    damping: float = 0.0  # N m s
    gravity: float = 9.81  # m/s^2

    states = ("theta", "omega")
    n_inputs = 1
    kinematic_pairs = ((0, 1),)

    def dynamics(
        self, x: Sequence[Scalar], ops: Any = math
    ) -> tuple[list[Scalar], list[list[Scalar]]]:
        inertia = self.mass * self.length**2
        pull = ops.sin(x[0]) * (-self.gravity / self.length) - x[1] * (self.damping / inertia)
        return [x[1], pull], [[0.0], [1.0 / inertia]]

    def repeats_in(self, index: int) -> bool:
        return index == 0

    def to_dict(self) -> dict[str, Any]:
        return {"type": "pendulum", **vars(self)}
