import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cbf_safety_filter import InputError
from cbf_safety_filter.learning import train
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.closed_loop import collect
from cbf_safety_filter.sim.plant import DroneParameters
from cbf_safety_filter.verification import verify

SLUGGISH = DroneParameters(0.033, 9.81, tilt_gain=0.7, tilt_lag=0.18, side_drag=0.6, drag=0.1)


@pytest.fixture(scope="module")
def logs(lab):
    return collect(lab.problem, SLUGGISH, 5, 20.0)


def spoiled(logs):
    """A flight that hit something, and one whose roll was logged with the wrong sign."""
    hit, wrong = logs[3:]
    knock = np.clip(hit.t - 10.0, 0.0, 0.3)[:, None] * [3.0, 0.0, 0.0]
    return [replace(hit, y=hit.y + knock), replace(wrong, u=wrong.u * [1, -1, 1])]


def test_collection_stays_clear_of_the_furniture(lab, logs):
    assert all(
        len(log) == 2000 and lab.problem.barrier.clearance(log.y).min() > 0.15 for log in logs
    )


def test_each_axis_is_learned_and_bad_flights_are_named(lab, logs, refurnished):
    training = train(lab.problem, [*logs[:3], *spoiled(logs)])
    hit, wrong = (training.set_aside[log.name] for log in logs[3:])
    assert "crashed" in hit and "follow its commands along y" in wrong and training.flights == 3
    model = training.model
    assert model.system.gain == pytest.approx([0.7, 0.7, 0.97], abs=0.05)
    # The tilt's response is of second order, and a first-order fit trades lag against drag.
    assert model.system.drag == pytest.approx([0.6, 0.6, 0.1], rel=0.4, abs=0.05)
    x, y, z = (axis.timing.total for axis in model.axes)
    tilt = SLUGGISH.delay + SLUGGISH.tilt_delay + SLUGGISH.tilt_lag
    assert tilt < min(x, y) <= max(x, y) < 1.5 * tilt and z == pytest.approx(0.07, abs=0.01)
    assert verify(refurnished(obstacles=[], upper=[9, 9, 4]), model).verdict == "proved"


def test_only_bad_flights_are_an_error(lab, logs):
    with pytest.raises(InputError, match="every flight was set aside"):
        train(lab.problem, spoiled(logs))


def test_a_measured_tilt_cannot_stand_in_for_the_commanded_one(lab, logs):
    with pytest.raises(InputError, match="how late"):
        train(lab.problem, [replace(log, measured_tilt=True) for log in logs])


def test_an_axis_that_the_logs_leave_alone_is_named(lab):
    x, y, z = lab.model.axes
    idle = replace(y, support=y.support * 0.01, excitation=y.excitation * 0.01)
    result = verify(lab.problem, type(lab.model).of_axes(lab.problem.system, [x, idle, z]))
    data = [reason.message for reason in result.reasons]
    assert not result.certified and len(data) == 2 and all("along y" in text for text in data)


def test_real_flights_certify_the_walls_of_a_room(cbf, tmp_path):
    flights = sorted(Path(os.environ.get("CBF_TEST_DATA", tmp_path), "nanobench").glob("*.csv"))
    if not flights:
        pytest.skip("set CBF_TEST_DATA to a folder with the NanoBench flights")
    problem, model = config_path("nanobench_room.yaml"), tmp_path / "drone.model"
    code, result = cbf("train", problem, *flights, "--out", model)
    assert (code, result["flights"]) == (0, 8) and 0.65 < result["axes"]["x"]["gain"] < 0.85
    code, result = cbf("verify", problem, "--model", model)
    assert (code, result["verdict"]) == (0, "proved")
    assert result["top_speed"] >= 1.0 and result["wall_margin"] <= 0.5
