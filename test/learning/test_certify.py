import json
from dataclasses import replace

import pytest

from cbf_safety_filter import Certificate, Model, Problem
from cbf_safety_filter.cli import certify
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.learning import networks
from cbf_safety_filter.logs import write_csv
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.closed_loop import collect
from cbf_safety_filter.sim.envelope import CoveredDrones
from cbf_safety_filter.sim.plant import DroneParameters
from cbf_safety_filter.sim.stress import Campaign

PROBLEM = config_path("crazyflie_sim.yaml")


@pytest.fixture(scope="module")
def flights(tmp_path_factory):
    """Four of one drone, and one of a drone with 3 % more thrust."""
    folder, problem = tmp_path_factory.mktemp("logs"), Problem.load(PROBLEM)
    logs = collect(problem, DroneParameters(drag=0.0), 4, 25.0)
    logs += collect(problem, DroneParameters(thrust_error=0.0), 1, 25.0, seed=9)
    for log in logs:
        write_csv(folder / f"{log.name}.csv", log.t, log.y, log.u)
    return [str(folder / f"{log.name}.csv") for log in logs]


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(networks, "STEPS", 20)
    (tmp_path / "drone.cert").write_text("old")

    def certify_with(logs):
        outputs = ["--out", tmp_path / "drone.cert", "--save-model", tmp_path / "drone.model"]
        words = ["certify", PROBLEM, *logs, *outputs, "--flights", 4, "--json"]
        return main(list(map(str, words))), json.loads(capsys.readouterr().out)

    return certify_with


def test_logs_become_a_certificate_that_cites_its_test(run, flights, tmp_path):
    code, result = run(flights[:4])
    assert (code, result["verdict"], result["stress"]["violations"]) == (0, "proved", 0)
    assert result["train"]["test_is_independent"] and result["train"]["flights"] == 3
    assert Certificate.load(tmp_path / "drone.cert").model.test.coverage >= 8 / 9


def test_a_band_that_fails_its_test_certifies_nothing(run, flights, tmp_path):
    code, result = run([*flights[:2], flights[4], flights[3]])
    assert code == 1 and "failed its test" in result["verify"]["reasons"][0]["message"]
    assert (tmp_path / "drone.cert").read_text() == "old"
    assert Model.load(tmp_path / "drone.model").test.coverage < 0.5
    assert main(["verify", str(PROBLEM), "--model", str(tmp_path / "drone.model")]) == 1


def test_a_proof_that_fails_its_stress_test_is_not_written(run, flights, tmp_path, monkeypatch):
    def stormy(certificate, seed):
        covered = CoveredDrones.of(certificate)
        return Campaign(certificate, replace(covered, drone=replace(covered.drone, gust=1.5)))

    monkeypatch.setattr(certify, "Campaign", stormy)
    code, result = run(flights[:4])
    assert (code, result["verdict"], result["certificate"]) == (1, "proved", None)
    assert (tmp_path / "drone.cert").read_text() == "old"


def test_copies_of_one_flight_are_too_few(run, flights):
    code, result = run(flights[:1] * 3)
    assert code == 2 and "too few" in result["error"]
