"""The `room` and `inputs` sections of a quadrotor's problem file."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.schema import Section
from ..core.systems import Quadrotor
from ..room.room import SPEED, WALLS, Room
from ..room.shapes import FAR, SMALLEST, Hull, Obstacle, Rounded, Shape
from ..room.tilt import TiltLimits

MAX_OBSTACLES = 500
MAX_HULL_POINTS = 200
MAX_NAME = 60  # characters
LARGEST = 200.0  # m from the origin; larger numbers are centimetres or millimetres
_SHAPE_KEYS = {
    "box": ("name", "lower", "upper"),
    "cylinder": ("name", "center", "radius", "z"),
    "sphere": ("name", "center", "radius"),
    "hull": ("name", "points"),
}


def read(top: Section, system: Quadrotor) -> tuple[TiltLimits, Room]:
    for key in ("barrier", "domain"):
        if key in top:
            raise InputError(f"a quadrotor's set is its 'room'; remove '{key}'")
    section = Section(top.get("room"), "room", ("lower", "upper", "max_speed", "axes", "obstacles"))
    room = Room(
        *_corners(section),
        section.number("max_speed", 2.0, 0.1, 20.0),
        section.choice("axes", ("xyz", "xy", "z"), "xyz"),
        _obstacles(section.get("obstacles", [])),
        system.radius,
    )
    # A few points nearly always settle it, which spares every node the whole grid at its start.
    if not (room.clearance(room.grid[::101]).max() > 0 or room.grid_clearance.max() > 0):
        raise InputError(
            f"the room has no free space for a drone of radius {system.radius:g} m;"
            " check its corners, and the obstacles' sizes and units"
        )
    return _limits(top.section("inputs", ("max_tilt_deg", "vertical")), system, room), room


def _limits(section: Section, system: Quadrotor, room: Room) -> TiltLimits:
    low, high = section.array("vertical", 2) if "vertical" in section else (-2.0, 2.0)
    if not -0.9 * system.gravity <= low < 0 < high <= 10 * system.gravity:
        raise InputError(
            "inputs.vertical must be [down, up] in m/s^2, with down below 0 but gentler than"
            f" a free fall, and up above 0; not [{low:g}, {high:g}]"
        )
    tilt = section.number("max_tilt_deg", 20.0)
    if not 1 <= tilt <= 45:
        raise InputError(f"inputs.max_tilt_deg must be from 1 to 45 degrees, not {tilt:g}")
    return TiltLimits.of(tilt, float(low), float(high), system.gravity, room.axes == "xyz")


def _obstacles(entries: Any) -> list[Obstacle]:
    if not isinstance(entries, list):
        raise InputError("room.obstacles must be a list; begin each entry with '- '")
    if len(entries) > MAX_OBSTACLES:
        raise InputError(f"room.obstacles has {len(entries)} entries; the limit is {MAX_OBSTACLES}")
    obstacles, taken = [], {*WALLS, SPEED}
    for index, entry in enumerate(entries):
        kind, section = Section.typed(entry, f"room.obstacles[{index}]", _SHAPE_KEYS)
        name = str(section.get("name", f"{kind} {index + 1}")).strip()
        if not (0 < len(name) <= MAX_NAME and name.isprintable()):
            raise InputError(f"{section.name('name')} must be 1 to {MAX_NAME} printable characters")
        if name in taken:
            raise InputError(f"{section.name('name')}: another barrier is already named '{name}'")
        taken.add(name)
        try:
            shape, sizes = _shape(kind, section)
        except InputError as error:
            raise InputError(f"obstacle '{name}': {error}") from None
        obstacles.append(Obstacle(name, shape, {"name": name, "type": kind, **sizes}))
    return obstacles


def _shape(kind: str, section: Section) -> tuple[Shape, dict[str, Any]]:
    """The shape, and its keys as they are written back."""
    if kind == "box":
        lower, upper = _corners(section)
        box = Rounded((lower + upper) / 2, (upper - lower) / 2)
        return box, {"lower": lower.tolist(), "upper": upper.tolist()}
    if kind == "hull":
        points = _lengths(section, "points", None, 3)
        if len(points) > MAX_HULL_POINTS:
            raise InputError(f"a hull may have {MAX_HULL_POINTS} points, not {len(points)}")
        return Hull.around(points), {"points": points.tolist()}
    radius = section.number("radius", low=SMALLEST, high=LARGEST)
    center = _lengths(section, "center", 3 if kind == "sphere" else 2)
    sizes = {"center": center.tolist(), "radius": radius}
    if kind == "sphere":
        return Rounded(center, np.zeros(3), radius=radius), sizes
    low, high = -FAR, FAR
    if "z" in section:
        sizes["z"] = low, high = _lengths(section, "z", 2).tolist()
        if not high - low >= SMALLEST:
            raise InputError(f"{section.name('z')} must be [low, high], not [{low:g}, {high:g}]")
    middle, half = np.append(center, (low + high) / 2), np.array([0.0, 0.0, (high - low) / 2])
    return Rounded(middle, half, girth=radius), sizes


def _corners(section: Section) -> tuple[Array, Array]:
    lower, upper = _lengths(section, "lower", 3), _lengths(section, "upper", 3)
    for axis, low, high in zip("xyz", lower, upper, strict=True):
        if not high - low >= SMALLEST * (1 - 1e-9):
            fault = "the corners are swapped" if high < low else "it has no size"
            raise InputError(
                f"{section.name('lower')} must be below {section.name('upper')}, but along"
                f" {axis} they are {low:g} and {high:g}: {fault}"
            )
    return lower, upper


def _lengths(section: Section, key: str, *shape: int | None) -> Array:
    values = section.array(key, *shape)
    if (largest := np.abs(values).max()) > LARGEST:
        raise InputError(f"{section.name(key)} reaches {largest:g}; lengths are in metres")
    return values
