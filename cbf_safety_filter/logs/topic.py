"""What every kind of bag storage has in common."""

from dataclasses import dataclass

RawMessage = tuple[str, int, bytes]  # topic, time of receipt in ns, serialised message


@dataclass(frozen=True)
class Topic:
    name: str
    type: str
    definition: str  # empty if the bag has none
    count: int
    ros1: bool = False
