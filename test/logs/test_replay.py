"""cbf replay and cbf export."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import replay as benchmark
from benchmarks.replay_flight import record, simulated_flight
from cbf_safety_filter import Pipeline, Problem
from cbf_safety_filter.core.class_k import ClassK
from cbf_safety_filter.logs import FlightLog, read_log, write_csv
from cbf_safety_filter.logs.evaluation import Evaluation
from cbf_safety_filter.logs.replay import replay
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.plant import DroneParameters

T = np.arange(800) / 100


def test_the_original_certificate_reproduces_every_command(cbf, recording, flight):
    result = cbf("replay", recording)
    assert (result.code, result.samples, result.open_loop) == (0, 800, False)
    assert result.compared == np.nansum(flight.recorded["filter_step"]) < 800
    assert result.max_difference == 0
    assert result.judged_samples == 800  # also the poses that the filter skipped
    assert result.interventions > 100 and 0 < result.min_h < 0.9


def test_another_certificate_shows_where_it_differs(cbf, recording, certificate, tmp_path):
    other = replace(certificate, gamma=ClassK.linear(0.3))
    other.save(tmp_path / "other.cert")
    result = cbf("replay", recording, "--certificate", tmp_path / "other.cert")
    assert result.open_loop and result.differing > 100
    assert max(place["max"] for place in result.differences) == result.max_difference > 1e-4
    evaluation = Evaluation(replay(read_log(recording, other.problem), other))
    assert "open loop" in evaluation.findings[-1]


@pytest.mark.parametrize("plain", [False, True])
def test_every_format_gives_the_same_result(
    cbf, recording, flight, certificate_file, tmp_path, plain
):
    source = tmp_path / "plain.csv" if plain else recording
    write_csv(tmp_path / "plain.csv", flight.t, flight.y, flight.u)
    expected = vars(cbf("replay", source, "--certificate", certificate_file))
    for name, *options in (["a.csv"], ["a.mcap"], ["a.db3"], ["bag", "--format", "sqlite3"]):
        assert cbf("export", source, "--out", tmp_path / name, *options).samples == 800
        result = vars(cbf("replay", tmp_path / name, "--certificate", certificate_file))
        assert {**result, "log": ""} == {**expected, "log": ""}
        source = tmp_path / name


def test_a_clock_that_jumps_back_replays_exactly(cbf, flight, certificate_file, tmp_path):
    recorded = {name: np.tile(values, 2) for name, values in flight.recorded.items()}
    y, u = np.tile(flight.y, (2, 1)), np.tile(flight.u, (2, 1))
    twice = FlightLog("twice", np.tile(flight.t, 2), y, (0,), u, recorded)
    record(tmp_path / "bag", twice, certificate_file).close()
    result = cbf("replay", tmp_path / "bag")
    assert (result.samples, result.max_difference) == (1600, 0)
    assert result.compared == np.nansum(recorded["filter_step"])


def test_a_recording_that_starts_under_thrust_replays_exactly(
    cbf, certificate, certificate_file, tmp_path
):
    flight = simulated_flight(certificate, 2.0, first_thrust=-0.018)
    record(tmp_path / "bag", flight, certificate_file).close()
    cbf("export", tmp_path / "bag", "--out", tmp_path / "a.csv")
    cbf("export", tmp_path / "a.csv", "--out", tmp_path / "a.db3")
    for name in ("bag", "a.csv", "a.db3"):
        result = cbf("replay", tmp_path / name, "--certificate", certificate_file)
        assert result.interventions > 100 and result.max_difference == 0


def test_a_plain_log_goes_through_the_pipeline(flight, certificate):
    z, u = flight.y[:, 0], flight.u[:, 0]
    pipeline = Pipeline(certificate)
    expected = [
        pipeline.step(*row).u for row in zip(flight.t, z, u, [np.nan, *u[:-1]], strict=True)
    ]
    result = replay(FlightLog.plain("a", flight.t, z, u), certificate)
    np.testing.assert_array_equal(result.u, expected)


def test_a_fall_exits_with_1_and_a_take_off_does_not(cbf, certificate_file, tmp_path):
    def judge(z, *options):
        write_csv(tmp_path / "a.csv", T, z, np.full(len(T), 0.009))
        return cbf("replay", tmp_path / "a.csv", "--certificate", certificate_file, *options)

    take_off = np.clip(0.25 * (T - 1), 0.0, 1.2)
    assert judge(take_off).code == 0
    fall = judge(take_off[::-1])
    assert fall.code == 1 and fall.min_h < -2 and fall.interventions > 0
    assert judge(take_off[::-1], "--end", 2).code == 0
    assert "no pose between" in judge(take_off, "--start", 99).error


def test_a_flight_that_was_never_handed_over_is_not_called_safe(certificate, flight):
    log = replace(flight, recorded={**flight.recorded, "active": 0 * flight.recorded["active"]})
    evaluation = Evaluation(replay(log, certificate))
    assert not evaluation.ok and evaluation.headline.startswith("Nothing to judge")


def test_a_wrong_model_shows_in_the_coverage(certificate, flight):
    heavy = simulated_flight(certificate, 3.0, DroneParameters(thrust_error=-0.07))
    assert Evaluation(replay(flight, certificate)).summary["coverage"] > 0.85
    assert Evaluation(replay(heavy, certificate)).summary["coverage"] < 0.4


def test_dropouts_are_found(certificate, flight):
    log = FlightLog.plain("a", flight.t, flight.y, flight.u)
    log = log.rows((T < 2) | (T > 2.3))
    log.y[400:410] = np.nan
    found = Evaluation(replay(log, certificate)).dropouts
    np.testing.assert_allclose(found, [(1.99, 0.32), (4.30, 0.11)], atol=0.011)


def test_a_certificate_that_certifies_nothing_replays_and_says_so(
    cbf, recording, certificate, flight, tmp_path
):
    refuted = replace(certificate, verdict="refuted", level=None, gamma=None)
    refuted.save(tmp_path / "refuted.cert")
    result = cbf("replay", recording, "--certificate", tmp_path / "refuted.cert")
    assert (result.code, result.certified, result.safe, result.samples) == (1, False, True, 800)
    assert "certifies nothing" in " ".join(Evaluation(replay(flight, refuted)).findings)


def test_steps_are_written_as_csv(cbf, recording, tmp_path):
    result = cbf("replay", recording, "--out", tmp_path / "steps.csv")
    steps = np.genfromtxt(tmp_path / "steps.csv", delimiter=",", names=True)
    assert steps["h"][steps["judged"] == 1].min() == result.min_h
    np.testing.assert_array_equal(steps["u_replayed"], steps["u_recorded"])


def test_a_log_section_alone_serves_as_problem(cbf, certificate_file, tmp_path):
    rows = "".join(f"{t},1200,0.009\n" for t in T)
    (tmp_path / "a.csv").write_text("t,up,u\n" + rows)
    (tmp_path / "log.yaml").write_text("log: {columns: {z: up}, units: {z: mm}}")
    command = ["replay", tmp_path / "a.csv", "--certificate", certificate_file]
    assert "--problem" in cbf(*command).error
    assert cbf(*command, "--problem", tmp_path / "log.yaml").min_h > 0.9


def test_outputs_never_replace_a_flight(cbf, recording, tmp_path):
    bag = shutil.copytree(recording, tmp_path / "bag")
    before = {file: file.read_bytes() for file in bag.iterdir()}
    assert "also an input" in cbf("export", bag, "--out", bag / "flight_0.mcap").error
    assert "also an input" in cbf("replay", bag, "--out", bag / "certificate.cert").error
    assert "already exists" in cbf("export", recording, "--out", bag).error
    assert {file: file.read_bytes() for file in bag.iterdir()} == before


def test_a_damaged_certificate_is_refused(cbf, recording, certificate_file, tmp_path):
    (tmp_path / "bad.cert").write_text(certificate_file.read_text().replace("1.2", "1.3"))
    result = cbf("replay", recording, "--certificate", tmp_path / "bad.cert")
    assert result.code == 2 and "damaged" in result.error


def test_real_flights_replay_as_they_are(cbf, shared_data, certificate_file):
    path, problem = (
        shared_data / "nanobench/B9_trefoil_slow_rep1.csv",
        config_path("nanobench.yaml"),
    )
    log = read_log(path, Problem.load(problem))
    assert abs(np.median(log.u[log.y[:, 0] > 0.3])) < 0.02  # it hovers
    for options in (["--certificate", certificate_file], ["--problem", problem]):
        result = cbf("replay", path, *options, "--start", 8, "--end", 20)
        assert result.samples == 2726 and result.min_h > -2


@pytest.mark.parametrize(
    ("name", "defect"),
    [
        ("B7_oval_slow_rep1", "never flew"),
        ("B9_trefoil_fast_rep10", "thrust column is zero"),
        ("B9_trefoil_fast_rep15", "out of range.*174828"),
    ],
)
def test_defective_flights_are_named(cbf, shared_data, certificate_file, name, defect):
    path = shared_data / f"nanobench/defective/{name}.csv"
    result = cbf("replay", path, "--certificate", certificate_file)
    assert result.code == 2 and re.search(defect, result.error)


def test_the_benchmark_runs(certificate_file):
    (run,) = benchmark.run((0.05,), certificate_file)["runs"]
    assert run["max_difference"] == 0 and 20 < run["peak_mb"] < 500


def test_a_hover_below_the_certified_level_is_outside(certificate):
    hover = FlightLog.plain("a", T[:100], np.full(100, 0.7), np.full(100, 0.009))
    assert Evaluation(replay(hover, certificate)).safe
    evaluation = Evaluation(replay(hover, replace(certificate, level=0.6)))
    assert 0 < evaluation.min_h < 0.6 and evaluation.summary["samples_outside"] == 100
    assert evaluation.headline.startswith("Left the certified set") and not evaluation.ok
