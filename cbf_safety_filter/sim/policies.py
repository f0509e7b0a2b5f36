"""Policies: callables from the time and the state to the problem's input."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..room import Room, room_of
from .collection import CollectionPolicy
from .flying import quadrotor

# For height it answers a delta thrust in newtons; in a room, three accelerations in m/s^2.
Policy = Callable[[float, Sequence[float]], Any]

__all__ = ["CollectionPolicy", "Policy", "chase", "constant", "drop", "middle", "reckless"]

DROP_SHARE = -0.03  # of the weight: the paper's unsafe policy
RECKLESS_LEG = 2.2  # s for each of its goals


def middle(problem: Problem) -> list[float]:
    """The positions at which a flight begins."""
    if room := room_of(problem):
        return room.roomiest.tolist()
    lower, upper = problem.barrier.bounding_box() or problem.bounds()
    return [float(lower[0] + upper[0]) / 2]


def constant(u: Any) -> Policy:
    return lambda t, x: u


def drop(problem: Problem) -> Policy:
    system = quadrotor(problem)
    if room_of(problem):
        return constant([0.0, 0.0, DROP_SHARE * system.gravity])
    return constant(DROP_SHARE * system.weight)


def chase(goals: Sequence[Any], leg: float, damping: float = 2.0) -> Policy:
    """Flies hard at each goal (3,) for `leg` seconds from the first call, and round again."""
    started: list[float] = []

    def policy(t: float, x: Sequence[float]) -> list[float]:
        started[:] = started or [t]
        goal = goals[int((t - started[0]) / leg) % len(goals)]
        return [4.0 * (goal[i] - x[i]) - damping * x[3 + i] for i in range(3)]

    return policy


def reckless(problem: Problem) -> Policy:
    """Aims beyond the walls and at the furniture in turn. For height, it is the drop."""
    room = room_of(problem)
    if room is None:
        return drop(problem)
    centre, half = (room.lower + room.upper) / 2, (room.upper - room.lower) / 2
    beyond = centre + 1.4 * half * [[1, -0.1, 0], [-1, -1, 1], [1, 1, -1], [-0.2, -1, -1]]
    aims = obstacle_centres(room)
    goals = [[goal, *aims[i : i + 1]] for i, goal in enumerate(beyond)]
    return chase([goal.tolist() for pair in goals for goal in pair], RECKLESS_LEG)


def obstacle_centres(room: Room) -> list[Any]:
    """The middle (3,) of each obstacle's part in the room."""
    boxes = (np.clip(item.shape.bounds(), room.lower, room.upper) for item in room.obstacles)
    return [box.mean(axis=0) for box in boxes]
