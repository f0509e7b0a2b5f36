"""The child processes of `cbf fly`."""

import contextlib
import signal
import subprocess
import sys
import time
from pathlib import Path

REFUSAL = "cannot run: "  # begins the line with which a node exits on bad input
EXIT_LIMIT = 8.0  # s for all to end by themselves


class Child:
    """In a session of its own, so that Ctrl-C reaches only `cbf fly`, which lands first.

    Its output goes through a file: a full pipe or a paused terminal must not stall a flight.
    """

    def __init__(self, name: str, arguments: list[str], folder: Path) -> None:
        self.name = name
        self.error = ""  # the reason it gave for refusing to run
        log = folder / f"{name}.log"
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-u", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self._output = log.open(errors="replace")

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def relay_output(self) -> None:
        text, refused, reason = self._output.read().partition(REFUSAL)
        self.error = reason.strip() if refused else self.error
        with contextlib.suppress(OSError):  # the terminal has gone
            sys.stderr.write(text)

    def finish(self, deadline: float) -> None:
        try:
            self.process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self.relay_output()
        self._output.close()


def stop_all(children: list[Child]) -> None:
    for child in children:
        child.process.send_signal(signal.SIGTERM)
    deadline = time.monotonic() + EXIT_LIMIT
    for child in children:
        child.finish(deadline)
