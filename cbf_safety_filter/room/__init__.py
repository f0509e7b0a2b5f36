"""A room: its walls and obstacles, and the barriers that keep a drone able to stop in it."""

from .room import Room, room_of
from .stopping import StoppingBarrier

__all__ = ["Room", "StoppingBarrier", "room_of"]
