import shutil

import pytest
import yaml

from cbf_safety_filter import Certificate
from cbf_safety_filter.cli.main import main


def test_a_certificate_is_written_and_rechecked_under_any_name(cbf, case_path, tmp_path):
    code, data = cbf("verify", case_path("too_fast"), "--out", tmp_path / "sent")
    assert (code, data["verdict"], len(data["counterexample"])) == (0, "proved", 2)
    assert {len(data[key]) for key in ("levels", "gamma_lower", "gamma_target", "gamma")} == {100}
    code, again = cbf("verify", tmp_path / "sent")
    assert (code, again["level"], again["gamma"]) == (0, data["level"], data["gamma"])


def test_a_failure_replaces_no_good_certificate(cbf, case_path, verified, tmp_path):
    out = tmp_path / "my.cert"
    code, data = cbf("verify", case_path("wrong_tilt"), "--out", out)
    assert (code, data["verdict"], data["level"]) == (1, "refuted", None)
    assert not Certificate.load(out).certified
    verified("crazyflie").certificate.save(out)
    before = out.read_bytes()
    code, data = cbf("verify", case_path("wrong_tilt"), "--out", out)
    assert (code, data["certificate"], out.read_bytes()) == (1, None, before)


def test_bad_input_exits_with_two_and_loses_nothing(cbf, case_path, verified, tmp_path):
    problem, certificate, cut = (tmp_path / name for name in ("p.yaml", "my.cert", "cut.cert"))
    shutil.copy(case_path("crazyflie"), problem)
    verified("crazyflie").certificate.save(certificate)
    cut.write_text(certificate.read_text()[:300])
    for words, message in [
        ([tmp_path / "absent.yaml"], "cannot read"),
        ([cut], "damaged"),
        ([problem, "--out", problem], "also an input"),
        ([problem, "--model", certificate], "not a model"),
        ([problem, "--level", "nan"], "level"),
        ([problem, "--max-boxes", 0], "budget"),
        ([problem, "--plot", tmp_path / "plot.doc"], ".png"),
        ([certificate, "--method", "sample"], "own contents"),
    ]:
        code, data = cbf("verify", *words)
        assert code == 2
        assert message in data["error"]
    assert problem.read_text() == case_path("crazyflie").read_text()


def test_the_loops_warning_and_the_assumptions_are_shown(
    case, constant_model, tmp_path, capsys, caplog
):
    problem, model = tmp_path / "p.yaml", tmp_path / "model"
    problem.write_text(yaml.safe_dump(case("crazyflie", loop={"rate": 100}).to_dict()))
    constant_model([0.0, 0.0], 0.01).save(model)
    words = [
        "verify",
        problem,
        "--model",
        model,
        "--method",
        "sample",
        "--plot",
        tmp_path / "a.pdf",
    ]
    assert main(list(map(str, words))) == 0
    text = capsys.readouterr().out
    assert text.startswith("sampled:") and "no proof" in text and "Assumed:" in text
    assert "disagrees with the problem file" in caplog.text
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["too_fast", "wrong_tilt", "planar"])
def test_the_plot_shows_the_curves_and_the_margin(verified, name):
    from cbf_safety_filter.report.verification_plots import draw

    result = verified(name)
    curves, margins = draw(result).axes[:2]
    labels = curves.get_legend_handles_labels()[1]
    assert labels == ["gamma_target", "gamma_lower"] + ["gamma(h - level)"] * result.certified
    assert (margins.collections[0].get_array().min() < 0) == (result.level != 0.0)
