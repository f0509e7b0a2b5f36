"""No test opens a radio. They take the words of its failures from cflib and libusb instead."""

import inspect

import pytest

from cbf_safety_filter.links.errors import LinkError, check_uri, explain

radiodriver = pytest.importorskip("cflib.crtp.radiodriver", reason="needs the flight extra")


def as_cflib_reports(error):
    source_line = "raise Exception('Cannot find a Crazyradio Dongle')"
    return (
        f"Couldn't load link driver: {error}\n\nTraceback (most recent call last):\n{source_line}"
    )


@pytest.mark.parametrize(
    ("words", "fix"),
    [
        ("Cannot find a Crazyradio Dongle", "plug it in"),
        ("Cannot find radio with serial", "plug it in"),
        ("Too many packets lost", "switch it on"),
        ("probably been unplugged", "plug it in again"),
    ],
)
def test_radio_failures_name_the_fix(words, fix):
    assert words in inspect.getsource(radiodriver) + inspect.getsource(radiodriver.crazyradio)
    assert fix in explain(as_cflib_reports(words))


@pytest.mark.parametrize(
    ("code", "fix"), [("LIBUSB_ERROR_ACCESS", "udev/rules.d"), ("LIBUSB_ERROR_BUSY", "cfclient")]
)
def test_usb_failures_name_the_fix(code, fix):
    from usb.backend import libusb1

    assert fix in explain(as_cflib_reports(libusb1._str_error_map[getattr(libusb1, code)]))


def test_an_unknown_failure_is_passed_on_without_its_traceback():
    assert explain(as_cflib_reports("odd")) == "Couldn't load link driver: odd"


@pytest.mark.parametrize(
    "uri",
    ["", "radio://0", "radio://0/200/2M", "radio://0/80/2m", "udp://127.0.0.1", "udp://a:99999"],
)
def test_a_mistyped_uri_is_refused_with_an_example(uri):
    with pytest.raises(LinkError, match="radio://0/80/2M"):
        check_uri(uri)


@pytest.mark.parametrize(
    ("uri", "channel"), [("radio://0/80/2M/E7E7E7E7E7", 80), ("radio://1/5/250K?rate_limit=99", 5)]
)
def test_an_accepted_uri_is_one_that_cflib_reads(uri, channel):
    check_uri(uri)
    assert radiodriver.RadioDriver.parse_uri(uri)[1] == channel
