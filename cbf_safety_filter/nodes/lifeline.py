"""Keeps a process from outliving a stuck executor or a middleware that will not shut down."""

import contextlib
import faulthandler
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

START_LIMIT = 300.0  # s; a slow radio's first handshake is the longest part
STALL_LIMIT = 20.0  # s without a turn of the executor, or to close a recording
EXIT_LIMIT = 8.0  # s for ROS and Python to shut down
NUDGE_PERIOD = 0.05  # s


def allow(seconds: float) -> None:
    """Unless called again in time, print where every thread stands, and die. 0 cancels.

    The kernel's alarm works when Python cannot: rclpy holds the interpreter's lock in DDS calls.
    """
    if not signal.setitimer(signal.ITIMER_REAL, seconds)[0] and sys.__stderr__:
        faulthandler.register(signal.SIGALRM, sys.__stderr__, chain=True)


@contextlib.contextmanager
def repeating(nudge: Callable[[], None]) -> Iterator[None]:
    """Calls `nudge` again and again, from a thread that no executor can hold up."""
    done = threading.Event()

    def repeat() -> None:
        while not done.is_set():
            nudge()
            time.sleep(NUDGE_PERIOD)  # before Python 3.11, a lock's timeout follows the wall clock

    thread = threading.Thread(target=repeat, name="lifeline", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(EXIT_LIMIT)
