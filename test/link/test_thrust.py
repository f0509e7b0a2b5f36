import math

import pytest

from cbf_safety_filter.core.errors import InputError
from cbf_safety_filter.links.firmware_info import FirmwareInfo
from cbf_safety_filter.links.thrust import THRUST_MODELS, explain_hover, thrust_model


@pytest.mark.parametrize(
    ("name", "hover"), [("cf21", 38800), ("cf21-2025.09", 41400), ("cf21-2025.02", 31700)]
)
def test_the_hover_command_differs_by_firmware(name, hover):
    assert thrust_model(name).command(0.029 * 9.81) == pytest.approx(hover, abs=50)


@pytest.mark.parametrize(
    ("name", "motor_min", "total_max"),
    [
        ("cf21", 0.012817578, 0.439),
        ("cf21-upgrade", 0.019226368, 0.659),
        ("cf21-brushless", 0.021362631, 0.732),
        ("cf21-2025.09", 0.02, 0.412),
        ("cf21-upgrade-2025.09", 0.03, 0.595),
    ],
)
def test_limits_match_the_firmware_constants(name, motor_min, total_max):
    model = thrust_model(name)
    assert 4 * motor_min <= model.min_thrust < 4 * motor_min + 1e-4
    assert model.max_thrust == pytest.approx(total_max, abs=1e-3)


@pytest.mark.parametrize("model", THRUST_MODELS.values(), ids=THRUST_MODELS)
def test_a_command_never_stops_the_motors_or_passes_the_cap(model):
    assert model.newtons(model.command(-math.inf)) > 0
    assert model.command(math.inf) == 60000
    assert model.newtons(model.command(0.3)) == pytest.approx(0.3, abs=1e-5)
    assert type(model.command(0.3)) is int
    with pytest.raises(ValueError, match="NaN"):
        model.command(math.nan)


def test_an_unknown_model_lists_the_names():
    with pytest.raises(InputError, match="cf21-brushless"):
        thrust_model("brushless")


@pytest.mark.parametrize(
    ("device", "tag", "fitting"),
    [
        ("Crazyflie 2.1", "2026.08 +3", {"cf21", "cf21-upgrade"}),
        ("Crazyflie 2.1", "2025.12.1", {"cf21", "cf21-upgrade"}),
        ("Crazyflie 2.1", "2025.12", {"cf21-2025.09", "cf21-upgrade-2025.09"}),
        ("Crazyflie 2.1", "2024.10.2", {"cf21-2025.02"}),
        ("Crazyflie 2.1", "2025.02 +80", {"cf21-2025.02", "cf21-2025.09", "cf21-upgrade-2025.09"}),
        ("Crazyflie 2.1 Brushless", "2025.12", {"cf21-brushless"}),
        ("Crazyflie 2.1 Brushless", "2025.09", set()),
        ("Crazyflie 2.1 Brushless", "NA", {"cf21-brushless"}),
    ],
)
def test_only_models_of_the_drones_firmware_fit(device, tag, fitting):
    firmware = FirmwareInfo(device, tag)
    assert {n for n, model in THRUST_MODELS.items() if not firmware.objection(model)} == fitting


@pytest.mark.parametrize(
    ("name", "ratio", "remedy"),
    [
        ("cf21", 1.84, "set thrust_model to cf21-upgrade"),
        ("cf21-upgrade-2025.09", 0.66, "set thrust_model to cf21-2025.09"),
        ("cf21-2025.02", 0.8, "update it"),
        ("cf21", 0.8, "heavier"),
        ("cf21-brushless", 1.4, "lighter"),
    ],
)
def test_a_surprising_hover_thrust_is_explained(name, ratio, remedy):
    assert remedy in explain_hover(thrust_model(name), ratio)
