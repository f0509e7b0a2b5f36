"""What a subcommand hands back to `main`."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Outcome:
    data: dict[str, Any]  # printed under --json; NaN and infinity become null
    text: str  # printed otherwise
    ok: bool = True  # False is a negative result: exit 1
