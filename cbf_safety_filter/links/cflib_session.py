"""One cflib connection, opened and closed in bounded time and leaving no thread behind.

Where it reaches into cflib's internals, it says why.
"""

import contextlib
import logging
import math
import queue
import socket
import struct
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from .cflib_radio import DongleGuard, forget_lost_dongles
from .errors import NO_ANSWER, UNPLUGGED, LinkError, explain
from .firmware_info import FirmwareInfo
from .lock_note import cache_folder
from .quality import EchoMeter

# Importing cflib would turn on every library's deprecation warnings for the whole process.
with warnings.catch_warnings():
    import cflib.crtp
    from cflib.crazyflie import Crazyflie
    from cflib.crazyflie.log import LogConfig
    from cflib.crazyflie.param import READ_CHANNEL, WRITE_CHANNEL, ParamTocElement
    from cflib.crazyflie.platformservice import VERSION_COMMAND, VERSION_GET_FIRMWARE
    from cflib.crazyflie.toc import TOC_CHANNEL, TocFetcher
    from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

STALL_LIMIT = 1.5  # s without an answer during the handshake
AFTER_TABLES = 5.0  # s that the handshake has left after the last entry of a table
JOIN_LIMIT = 1.5  # s; cflib's threads poll once a second
_GET_DEVICE_NAME = 2
_ECHO_CHANNEL, _SINK_CHANNEL = 0, 2
_PROBE = struct.Struct("<d20x")  # as long as a pose

# cflib logs its failures with a traceback; we report them ourselves, with the fix.
logging.getLogger("cflib.crazyflie").addFilter(
    lambda record: "load link driver" not in str(record.msg)
)
# It also warns of tables that it cannot cache, and of telemetry left over from the last session.
for _name in ("toccache", "log"):
    logging.getLogger(f"cflib.crazyflie.{_name}").setLevel(logging.ERROR)


class HandshakeStalled(LinkError):
    """No answer came. cflib never repeats a request over UDP, so a new session may succeed."""


class Session(Crazyflie):
    """Good for one connection: a reused `Crazyflie` keeps the callbacks of the last one."""

    def __init__(self, uri: str, deadline: float, cancelled: Callable[[], bool]) -> None:
        tables = cache_folder("tables") if uri.startswith("radio://") else None
        super().__init__(rw_cache=tables and str(tables))
        self.cancelled = cancelled
        self.abandoned = False
        self._uri, self._deadline = uri, deadline
        self._dongle: DongleGuard | None = None
        self.driver_error: str | None = None
        self.parameters: dict[str, float] = {}  # those read or written, as the drone confirmed them
        self.meter = EchoMeter()
        self.heard_at = -math.inf
        self._progress_at = time.monotonic()
        self._versions: dict[int, str] = {}
        self._has_tables = False
        # No thread for parameters: it would read all of them, and wait for ever for a lost answer.
        self.connection_requested.remove_callback(self.param._connection_requested)
        # No ping thread: when a send fails, cflib joins it while holding the lock it waits for.
        self.link_statistics.start = lambda: None
        pings = self.link_statistics.latency._ping_response  # it would choke on our own probes
        self.remove_header_callback(pings, CRTPPort.LINKCTRL, _ECHO_CHANNEL)
        self.connection_failed.add_callback(lambda _uri, text: self._link_error_cb(text))
        self.packet_received.add_callback(self._note_packet)

    @property
    def unplugged(self) -> bool:
        return self._dongle is not None and self._dongle.unplugged

    def open(self) -> FirmwareInfo:
        if not cflib.crtp.CLASSES:
            cflib.crtp.init_drivers()
        forget_lost_dongles()
        self.open_link(self._uri)
        self._progress_at = time.monotonic()
        self.wait_for(lambda: self._has_tables)
        for request in (VERSION_GET_FIRMWARE, _GET_DEVICE_NAME):
            self._send(CRTPPort.PLATFORM, VERSION_COMMAND, bytes([request]))
        self.wait_for(lambda: len(self._versions) == 2)
        return FirmwareInfo(
            device=self._versions[_GET_DEVICE_NAME],
            tag=self._versions[VERSION_GET_FIRMWARE],
            protocol=self.platform.get_protocol_version(),
        )

    def read_parameters(self, names: Iterable[str]) -> None:
        """Those that the firmware lacks stay out of `parameters`."""
        known = {name: entry for name in names if (entry := self._parameter(name))}
        for entry in known.values():
            self._send(CRTPPort.PARAM, READ_CHANNEL, struct.pack("<H", entry.ident))
        self.wait_for(lambda: known.keys() <= self.parameters.keys())

    def write_parameter(self, name: str, value: float) -> None:
        if entry := self._parameter(name):
            data = struct.pack("<H", entry.ident) + struct.pack(entry.pytype, value)
            self._send(CRTPPort.PARAM, WRITE_CHANNEL, data)

    def probe(self) -> None:
        at = time.monotonic()
        self.meter.sent(at)
        # In flight a setpoint waits its turn behind a pose, so the probe waits as long.
        self._send(CRTPPort.LINKCTRL, _SINK_CHANNEL, _PROBE.pack(at))
        self._send(CRTPPort.LINKCTRL, _ECHO_CHANNEL, _PROBE.pack(at))

    def start_log(
        self, names: Iterable[str], period: float, receive: Callable[[float, dict[str, Any]], None]
    ) -> None:
        """`receive` gets the drone's uptime in seconds, and the values."""
        block = LogConfig("telemetry", round(period * 1000))
        for name in names:
            if self.log.toc.get_element_by_complete_name(name) is None:
                raise LinkError(f"the firmware does not log {name}: update it to 2023.06 or later")
            block.add_variable(name)
        self.log.add_config(block)
        block.data_received_cb.add_callback(lambda ms, values, _block: receive(ms / 1000, values))
        block.start()

    def wait_for(self, done: Callable[[], bool]) -> None:
        while not done():
            if self.cancelled():
                raise LinkError("interrupted while connecting")
            if self.unplugged:
                raise LinkError(UNPLUGGED)
            if self.driver_error not in (None, NO_ANSWER):  # a radio goes on trying
                raise LinkError(self.driver_error)
            if time.monotonic() > min(self._deadline, self._progress_at + STALL_LIMIT):
                raise HandshakeStalled(NO_ANSWER)
            time.sleep(0.002)

    def send_packet(self, pk: CRTPPacket, *args: Any, **options: Any) -> None:
        if not self.abandoned:
            super().send_packet(pk, *args, **options)

    def abandon(self) -> None:
        """Send nothing more, and free whoever waits to send."""
        self.abandoned = True
        driver: Any = self.link
        if self._dongle and driver:
            self._dongle.abandoned = True
            with contextlib.suppress(queue.Empty):
                driver.out_queue.get_nowait()

    def close(self) -> None:
        """May block for as long as the driver does; run it where that does no harm."""
        self.abandon()
        self.incoming.stop()
        # close_link() would send one more setpoint, which restarts the commander watchdog.
        with self._send_lock:
            driver, self.link = self.link, None  # type: ignore[has-type]
        if driver is not None:
            # Each of cflib's two receiving threads would notice its end only after a second.
            if self._uri.startswith("udp://"):
                driver._thread._sp = True
                with contextlib.suppress(OSError):
                    driver.socket.shutdown(socket.SHUT_RD)
            if self._uri.startswith(("udp://", "radio://")):
                driver.in_queue.put(None)
            driver.close()
        if self.incoming.is_alive():
            self.incoming.join(JOIN_LIMIT)
        for resend in list(self._answer_patterns.values()):
            resend.cancel()
        self.close_link()

    def _start_connection_setup(self) -> None:
        if self._uri.startswith("radio://"):
            self._dongle = DongleGuard(self.link)
        super()._start_connection_setup()

    def _log_toc_updated_cb(self) -> None:
        """cflib would go on to the decks' memories and every parameter's type and value.

        That is two thousand transfers, none of which we need.
        """

        def done() -> None:
            self._has_tables = True

        table = self.param.toc
        TocFetcher(self, ParamTocElement, CRTPPort.PARAM, table, done, self._toc_cache).start()

    def _parameter(self, name: str) -> ParamTocElement | None:
        group, _, member = name.partition(".")
        return self.param.toc.get_element(group, member)

    def _send(self, port: int, channel: int, data: bytes) -> None:
        packet = CRTPPacket()
        packet.set_header(port, channel)
        packet.data = data
        self.send_packet(packet)

    def _link_error_cb(self, errmsg: str) -> None:
        """Only take note. cflib would close the link from whichever thread met the error.

        That races with every sender, and gives up on a radio that is still retrying.
        """
        self.driver_error = explain(errmsg)

    def _note_packet(self, packet: CRTPPacket) -> None:
        now, data, address = time.monotonic(), packet.data, (packet.port, packet.channel)
        # A radio receives empty acknowledgements all the time, even from a drone that has hung.
        if packet.port in (CRTPPort.PLATFORM, CRTPPort.LOGGING, CRTPPort.PARAM):
            self._progress_at = self.heard_at = now
            if packet.channel == TOC_CHANNEL and packet.port != CRTPPort.PLATFORM:
                self._deadline = max(self._deadline, now + AFTER_TABLES)
        if address == (CRTPPort.LINKCTRL, _ECHO_CHANNEL) and len(data) == _PROBE.size:
            self.meter.echoed(_PROBE.unpack(data)[0], now)
        elif address == (CRTPPort.PLATFORM, VERSION_COMMAND):
            if data and data[0] in (VERSION_GET_FIRMWARE, _GET_DEVICE_NAME):
                self._versions[data[0]] = data[1:].decode("ascii", "replace").strip("\0")
        elif address in ((CRTPPort.PARAM, READ_CHANNEL), (CRTPPort.PARAM, WRITE_CHANNEL)):
            entry = self.param.toc.get_element_by_id(int.from_bytes(data[:2], "little"))
            value = data[3:] if packet.channel == READ_CHANNEL else data[2:]
            if entry and len(value) == struct.calcsize(entry.pytype):
                (self.parameters[f"{entry.group}.{entry.name}"],) = struct.unpack(
                    entry.pytype, value
                )
