"""A room: its walls and obstacles, and the barriers that keep a drone able to stop in it."""

from .room import Room, room_of

__all__ = ["Room", "room_of"]
