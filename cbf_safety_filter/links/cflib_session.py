"""One cflib connection, opened and closed in bounded time and leaving no thread behind.

This is the only code that imports cflib. Where it reaches into its internals, it says why.
"""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from .errors import NO_ANSWER, LinkError, explain
from .firmware_info import FirmwareInfo

# Importing cflib would turn on every library's deprecation warnings for the whole process.
with warnings.catch_warnings():
    import cflib.crtp
    from cflib.crazyflie import Crazyflie
    from cflib.crazyflie.log import LogConfig
    from cflib.crazyflie.param import _ExtendedTypeFetcher
    from cflib.crazyflie.platformservice import VERSION_COMMAND, VERSION_GET_FIRMWARE
    from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

STALL_LIMIT = 1.5  # s without an answer during the handshake
JOIN_LIMIT = 1.5  # s; cflib's threads poll once a second
_GET_DEVICE_NAME = 2

# cflib logs its failures with a traceback; we report them ourselves, with the fix.
logging.getLogger("cflib.crazyflie").addFilter(lambda record: "Traceback" not in str(record.args))
# It also warns at every connection that we keep no cache of the drone's tables.
logging.getLogger("cflib.crazyflie.toccache").setLevel(logging.ERROR)


class HandshakeStalled(LinkError):
    """No answer came. cflib never repeats a request over UDP, so a new session may succeed."""


class Session(Crazyflie):
    """Good for one connection: a reused `Crazyflie` keeps the callbacks of the last one."""

    def __init__(self) -> None:
        super().__init__()
        self.driver_error: str | None = None
        self._progress_at = time.monotonic()
        self._versions: dict[int, str] = {}
        # No ping thread: when a send fails, cflib joins it while holding the lock it waits for.
        self.link_statistics.start = lambda: None
        self.connection_failed.add_callback(lambda _uri, text: self._link_error_cb(text))
        self.packet_received.add_callback(self._note_packet)

    def open(self, uri: str, deadline: float) -> FirmwareInfo:
        if not cflib.crtp.CLASSES:
            cflib.crtp.init_drivers()
        self.open_link(uri)
        self._progress_at = time.monotonic()
        self.wait_for(lambda: self.param.is_updated, deadline)
        for request in (VERSION_GET_FIRMWARE, _GET_DEVICE_NAME):
            packet = CRTPPacket()
            packet.set_header(CRTPPort.PLATFORM, VERSION_COMMAND)
            packet.data = (request,)
            self.send_packet(packet)
        self.wait_for(lambda: len(self._versions) == 2, deadline)
        return FirmwareInfo(
            device=self._versions[_GET_DEVICE_NAME],
            tag=self._versions[VERSION_GET_FIRMWARE],
            protocol=self.platform.get_protocol_version(),
        )

    def start_log(
        self, names: Iterable[str], period: float, receive: Callable[[dict[str, Any]], None]
    ) -> None:
        block = LogConfig("telemetry", round(period * 1000))
        for name in names:
            if self.log.toc.get_element_by_complete_name(name) is None:
                raise LinkError(f"the firmware does not log {name}: update it to 2023.06 or later")
            block.add_variable(name)
        self.log.add_config(block)
        block.data_received_cb.add_callback(lambda _ms, values, _block: receive(values))
        block.start()

    def wait_for(self, done: Callable[[], bool], deadline: float) -> None:
        while not done():
            now = time.monotonic()
            if self.driver_error:
                raise LinkError(self.driver_error)
            if now > min(deadline, self._progress_at + STALL_LIMIT):
                raise HandshakeStalled(NO_ANSWER)
            time.sleep(0.002)

    def close(self) -> None:
        """May block for as long as the driver does; run it where that does no harm."""
        workers = [self.param.param_updater] if self.param.param_updater else []
        # An interrupted handshake leaves this thread waiting for ever, and cflib forgets it.
        for thread in threading.enumerate():
            if isinstance(thread, _ExtendedTypeFetcher) and thread._cf is self:
                thread._close()
                workers.append(thread)
        # Stopped while packets still arrive, the receiver ends at once and not after its poll.
        self.incoming.stop()
        if self.incoming.is_alive():
            self.incoming.join(JOIN_LIMIT)
        # close_link() would send one more setpoint, which restarts the commander watchdog.
        with self._send_lock:
            driver, self.link = self.link, None  # type: ignore[has-type]
        if driver is not None:
            driver.close()
        self.close_link()
        for worker in workers:
            worker.request_queue.put(None)  # cflib wakes it before it sets the stop flag
            worker.join(JOIN_LIMIT)

    def _link_error_cb(self, errmsg: str) -> None:
        """Only take note. cflib would close the link from whichever thread met the error.

        That races with every sender, and gives up on a radio that is still retrying.
        """
        self.driver_error = explain(errmsg)

    def _note_packet(self, packet: CRTPPacket) -> None:
        # A radio receives empty acknowledgements all the time; they are not progress.
        if packet.port in (CRTPPort.PLATFORM, CRTPPort.LOGGING, CRTPPort.PARAM, CRTPPort.MEM):
            self._progress_at = time.monotonic()
        is_version = (packet.port, packet.channel) == (CRTPPort.PLATFORM, VERSION_COMMAND)
        if (
            is_version
            and packet.data
            and packet.data[0] in (VERSION_GET_FIRMWARE, _GET_DEVICE_NAME)
        ):
            self._versions[packet.data[0]] = packet.data[1:].decode("ascii", "replace").strip("\0")
