"""Remembers, from one run to the next, that a drone was left safely on the floor.

The emergency watchdog locks a drone a second after its bridge exits, and the firmware does not
say why it is locked. Only with this note is a lock known to be that harmless one.
"""

import contextlib
import math
import os
import re
import time
from pathlib import Path

UPTIME_WRAP = 2**24 / 1000  # s; the drone counts milliseconds in 24 bits
SAME_BOOT = 2.0  # s
KEPT_FOR = 24 * 3600.0  # s


def cache_folder(name: str) -> Path | None:
    """None where it cannot be made."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(home, "cbf_safety_filter", name)
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else None


class LockNote:
    """A note that cannot be written or read is no note, and the drone then stays locked."""

    def __init__(self, uri: str) -> None:
        # Any dongle may reach the same drone.
        self._name = re.sub(r"\W+", "-", re.sub(r"^radio://\w+|\?.*", "", uri)).strip("-").upper()

    def write(self, booted_at: float) -> None:
        if folder := cache_folder("resting"):
            with contextlib.suppress(OSError):
                (folder / self._name).write_text(repr(booted_at))
                for other in folder.iterdir():
                    if time.time() - other.stat().st_mtime > KEPT_FOR:
                        other.unlink()

    def remove(self) -> None:
        if folder := cache_folder("resting"):
            with contextlib.suppress(OSError):
                (folder / self._name).unlink()

    def covers(self, booted_at: float) -> bool:
        """Whether there is one, and the drone has not been switched on again since."""
        folder = cache_folder("resting")
        try:
            noted = float((folder / self._name).read_text()) if folder else math.nan
            return abs(math.remainder(booted_at - noted, UPTIME_WRAP)) < SAME_BOOT
        except (OSError, ValueError):
            return False
