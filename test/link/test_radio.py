"""A working day over cflib's real radio driver: batteries, outages, locks and a loose dongle."""

import threading
import time

import pytest

pytest.importorskip("cflib", reason="needs the flight extra")

from cbf_safety_filter.links import cflib_radio
from cbf_safety_filter.links.cflib_link import CrazyflieLink, LinkError
from cbf_safety_filter.links.firmware_info import FirmwareInfo
from cbf_safety_filter.links.interface import MOTORS_OFF, Estimator, Setpoint, SupervisorInfo
from cbf_safety_filter.links.thrust import thrust_model
from cbf_safety_filter.sim import supervisor

pytestmark = pytest.mark.realtime

URI = "radio://0/80/2M/E7E7E7E7E7"
SPIN = Setpoint(0.0, 0.0, 0.0, 20000)  # the motors run and the drone stays on the floor
POWER_CYCLE = "restarting the Crazyflie"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch, caplog):
    monkeypatch.setattr(supervisor, "FLYING_HYSTERESIS", 0.1)
    monkeypatch.setattr(cflib_radio, "POWER_OFF_TIME", 0.05)
    monkeypatch.setattr(supervisor, "LANDING_TIMEOUT", 0.1)
    yield
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


class Bridge:
    """Feeds the watchdog for as long as it is up, as the bridge does after its first take-off."""

    def __init__(self, eventually, **options):
        self.link, self._eventually = CrazyflieLink(URI, **options), eventually
        self._done = threading.Event()
        self._feeder = threading.Thread(target=self._feed)

    def __enter__(self):
        self.link.connect()
        self._feeder.start()
        return self

    def __exit__(self, *_exception):
        self._done.set()
        self._feeder.join()
        self.link.close()

    def _feed(self):
        while not self._done.wait(0.02):
            self.link.keep_alive()

    def says(self, flag):
        report = self.link.telemetry
        return not self.link.error and report is not None and flag in report.supervisor

    def take_off(self):
        self._eventually(lambda: self.says(SupervisorInfo.CAN_FLY), lambda: self.link.arm(True))
        self.link.send(MOTORS_OFF)
        self._eventually(lambda: self.says(SupervisorInfo.FLYING), lambda: self.link.send(SPIN))

    def hop(self):
        self.take_off()
        landed = lambda: not self.says(SupervisorInfo.FLYING)  # noqa: E731
        self._eventually(landed, lambda: self.link.send(MOTORS_OFF))
        self.link.release()
        self.link.arm(False)


@pytest.mark.parametrize("changes", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_batteries_are_changed_under_a_bridge_that_stays_up(plug_in, eventually, caplog, changes):
    dongle = plug_in()
    with Bridge(eventually) as bridge:
        for change in range(changes):
            bridge.hop()
            dongle.change_battery(1.3 + 0.17 * change)
            assert bridge.link.error
            eventually(lambda: not bridge.link.error)
        bridge.hop()
        assert not dongle.drone.firmware.locked and POWER_CYCLE not in caplog.text


@pytest.mark.slow
def test_a_restart_too_quick_to_be_noticed_heals_too(plug_in, eventually):
    dongle = plug_in()
    with Bridge(eventually) as bridge:
        bridge.hop()
        dongle.change_battery(0.05)
        eventually(lambda: bridge.link.error)
        bridge.hop()


def test_the_tables_are_downloaded_once_however_slowly(plug_in):
    dongle = plug_in(full_tables=True)
    dongle.transfer_time = 0.0002
    with CrazyflieLink(URI, timeout=0.5):
        first, dongle.transfer_time = dongle.transfers, 0.002
    with CrazyflieLink(URI):
        assert first > 2000 and dongle.transfers - first < 500  # 1 s, at Bitcraze's lowest rate


def test_an_unusable_cache_costs_only_time(plug_in, cache):
    cache.write_text("not a folder")
    plug_in()
    with CrazyflieLink(URI) as link:
        assert link.error is None


def test_a_handshake_survives_loss_and_an_outage(plug_in):
    dongle = plug_in()
    dongle.loss = 0.3
    threading.Timer(0.03, dongle.outage, [0.4]).start()
    with CrazyflieLink(URI) as link:
        assert link.error is None
    assert sum(packet == b"\xfd\x00" for packet in dongle.packets) == 1  # the first attempt


def test_a_gap_shows_at_once_and_only_fresh_setpoints_follow_it(plug_in, eventually):
    dongle = plug_in()
    with CrazyflieLink(URI) as link:
        link.send(MOTORS_OFF)
        eventually(lambda: dongle.drone.firmware.motors_on, lambda: link.send(SPIN))
        dongle.outage(60.0)
        time.sleep(0.05)
        since, before = time.monotonic(), len(dongle.packets)
        for thrust in range(19000, 19100):
            link.send(Setpoint(0.0, 0.0, 0.0, thrust))
            time.sleep(0.002)
        assert time.monotonic() - since - 0.1 < link.silence
        dongle.outage(0.0)
        eventually(lambda: dongle.packets[-1][-2:] == (19099).to_bytes(2, "little"))
        eventually(lambda: link.silence < 0.05)
        assert len(dongle.packets) - before <= 5


@pytest.mark.parametrize(
    ("query", "outages", "complaint"),
    [("", False, None), ("?rate_limit=100", False, "the link alone takes"), ("", True, "loses")],
)
def test_a_poor_link_is_measured_and_refused(plug_in, eventually, query, outages, complaint):
    dongle = plug_in()
    with CrazyflieLink(URI + query) as link:
        if outages:
            dongle.outage(0.5)
        eventually(lambda: link.quality)
        if complaint:
            eventually(
                lambda: complaint in (link.quality.objection(1.0 if outages else 0.01) or "")
            )
        else:
            eventually(lambda: link.quality.objection(0.02) is None)


def test_an_unplugged_dongle_is_named_costs_nothing_and_may_come_back(plug_in, eventually):
    dongle = plug_in()
    with CrazyflieLink(URI) as link:
        for _ in range(2):  # cflib loses count of a dongle's users when it fails to open it
            dongle.plugged_in, before = False, dongle.transfers
            eventually(lambda: link.error)
            assert "plug it in" in link.error
            eventually(lambda: "no such Crazyradio" in link.error)
            assert dongle.transfers - before < 200  # a busy loop makes many thousands
            dongle = plug_in()
            eventually(lambda: not link.error)


def test_a_hiccup_of_the_usb_port_does_not_end_a_flight(plug_in, eventually):
    dongle = plug_in()
    with Bridge(eventually) as bridge:
        bridge.take_off()
        dongle.plugged_in = False
        eventually(lambda: bridge.link.error)
        dongle.plugged_in = True
        eventually(lambda: bridge.says(SupervisorInfo.FLYING), lambda: bridge.link.send(SPIN))


def test_a_second_run_restarts_the_drone_that_the_first_left_locked(plug_in, eventually, caplog):
    dongle = plug_in()
    for _ in range(2):
        with Bridge(eventually) as bridge:
            bridge.hop()
        eventually(lambda: dongle.advance().firmware.locked)
    assert caplog.text.count(POWER_CYCLE) == 1


@pytest.mark.parametrize("ending", ["emergency stop", "exit in flight", "another program"])
def test_any_other_lock_is_lifted_only_on_request(plug_in, eventually, ending):
    dongle = plug_in()
    with Bridge(eventually) as bridge:
        bridge.hop()
        time.sleep(0.1)
        if ending == "emergency stop":
            bridge.link.emergency_stop()
            eventually(lambda: bridge.says(SupervisorInfo.LOCKED))
            time.sleep(0.2)
        elif ending == "exit in flight":
            bridge.take_off()
    if ending == "another program":
        dongle.drone.boot()
        dongle.drone.firmware.booted_at -= 100.0
        dongle.drone.firmware.supervisor.request_stop()
    locked = dongle.drone.firmware
    eventually(lambda: dongle.advance().firmware.locked)
    with CrazyflieLink(URI) as link:
        assert dongle.drone.firmware is locked
        assert SupervisorInfo.LOCKED in link.telemetry.supervisor
        link.connect(unlock=True)
        assert not link.telemetry.supervisor & SupervisorInfo.LOCKED


def test_a_lock_is_recognised_on_firmware_without_the_bit(plug_in, eventually):
    dongle = plug_in(firmware=FirmwareInfo(tag="2023.06", protocol=6))
    with CrazyflieLink(URI) as link:
        assert SupervisorInfo.LOCKED not in link.telemetry.supervisor
        dongle.drone.firmware.supervisor.request_stop()
        eventually(lambda: SupervisorInfo.LOCKED in link.telemetry.supervisor)


def test_a_kalman_estimator_is_set_aside_and_given_back(plug_in):
    dongle = plug_in()
    dongle.drone.estimator.select(Estimator.KALMAN)
    with CrazyflieLink(URI) as link:
        assert link.telemetry.estimator is dongle.drone.estimator.kind is Estimator.COMPLEMENTARY
    assert dongle.drone.estimator.kind is Estimator.KALMAN


def test_firmware_that_does_not_fit_is_refused_at_every_connection(plug_in, eventually):
    dongle = plug_in()
    with CrazyflieLink(URI, thrust=thrust_model("cf21")) as link:
        dongle.plugged_in = False
        plug_in(firmware=FirmwareInfo(tag="2025.02", protocol=9))
        eventually(lambda: "use cf21-2025.02" in (link.error or ""))


def test_a_signal_ends_the_wait_for_a_drone_that_is_off(plug_in):
    plug_in().outage(60.0)
    at = time.monotonic() + 0.1
    with pytest.raises(LinkError, match="interrupted"):
        CrazyflieLink(URI).connect(cancelled=lambda: time.monotonic() > at)
