"""What cflib's radio driver lacks: patience with a silent drone, and none with a dead dongle."""

import contextlib
import queue
import time
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from .errors import LinkError, explain

with warnings.catch_warnings():  # importing cflib turns on every deprecation warning
    from cflib.crtp.radiodriver import RadioDriver, RadioManager
    from cflib.utils.power_switch import PowerSwitch

TRANSFER_LIMIT = 3.0  # s; libusb's own limits add up to two
FAILED_TRANSFERS = 3  # in a row, from a dongle that is gone
UNHURRIED_AFTER = 200  # unanswered packets in a row
PAUSE = 0.02  # s
POWER_OFF_TIME = 1.0  # s
POWER_ON_REPEATS = 2
_SAFELINK = (0xFF, 0x05, 0x01)


class DongleGuard:
    """Stands between the driver's thread and the dongle."""

    def __init__(self, driver: RadioDriver) -> None:
        self.unplugged = False
        self.abandoned = False
        self._failed = self._unanswered = 0
        radio: Any = driver._radio
        radio._rsp_queue.get = partial(radio._rsp_queue.get, timeout=TRANSFER_LIMIT)
        driver.pause()
        self._transfer, radio.send_packet = radio.send_packet, self._send
        driver.restart()

    def _send(self, data: Sequence[int]) -> Any:
        # The driver asks ten times for the mode that neither loses nor repeats a packet, and then
        # does without it. A drone that is just being switched on would miss all ten.
        while True:
            answer = self._send_once(data)
            if (
                tuple(data) != _SAFELINK
                or self.abandoned
                or self.unplugged
                or answer
                and answer.ack
            ):
                return answer

    def _send_once(self, data: Sequence[int]) -> Any:
        answer = None
        if not self.abandoned:
            with contextlib.suppress(queue.Empty):
                answer = self._transfer(data)
            self._failed = self._failed + 1 if answer is None else 0
            self.unplugged = self._failed >= FAILED_TRANSFERS
        self._unanswered = 0 if answer and answer.ack else self._unanswered + 1
        if answer is None or self._unanswered > UNHURRIED_AFTER:
            time.sleep(PAUSE)  # the driver would try again at once, for ever
        return answer


def forget_lost_dongles() -> None:
    """After a USB error cflib keeps a dead thread, or users that stop it from ever reopening."""
    for number, shared in enumerate(RadioManager._radios):
        if shared and not shared.is_alive():
            RadioManager.remove(number)
        elif shared:
            with shared._lock:
                if shared._radio is None:
                    shared._rsp_queues.clear()


def power_cycle(uri: str) -> None:
    """Restart the flight controller by way of the drone's radio chip, which stays on."""
    try:
        with contextlib.closing(PowerSwitch(uri.partition("?")[0])) as switch:
            with contextlib.suppress(Exception):  # only the answer may have been lost
                switch.stm_power_down()
            time.sleep(POWER_OFF_TIME)
            for _ in range(POWER_ON_REPEATS):  # it must not be left switched off
                with contextlib.suppress(Exception):
                    return switch.stm_power_up()
            switch.stm_power_up()
    except Exception as error:  # cflib raises nothing more specific
        reason = explain(str(error))
        raise LinkError(
            f"it is locked and did not restart ({reason}): switch it off and on"
        ) from None
