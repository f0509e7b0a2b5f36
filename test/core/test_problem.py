import time

import numpy as np
import pytest

from cbf_safety_filter import InputError, Problem
from cbf_safety_filter.core.inputs import InputSet

CLEAN = """\
system: {type: vertical_quadrotor, mass: 0.03}
inputs: {lower: [-0.02], upper: [0.02]}
barrier: {type: ellipsoid, center: [1.2, 0.0], P: [[2.25, 1.05], [1.05, 5.4]]}
loop:
  delay: 0.001
"""
ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}, *a{i - 1}, *a{i - 1}]\n" for i in range(1, 14)
)


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "problem.yaml").write_bytes(text.encode(encoding))
    return Problem.load(tmp_path / "problem.yaml")


@pytest.mark.parametrize(
    "text, encoding",
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-be"),
        ("# Höhe\n" + CLEAN.replace("\n", "\r\n"), "cp1252"),
        (CLEAN.upper(), "utf-8"),
        (CLEAN.replace("0.001", "1e-3"), "utf-8"),
        (CLEAN.replace("0.001", "0,001"), "utf-8"),
        (CLEAN.replace("[-0.02]", "-0.02"), "utf-8"),
    ],
)
def test_other_spellings_give_the_same_problem(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding).to_dict() == load(tmp_path, CLEAN).to_dict()


@pytest.mark.parametrize(
    "text, message",
    [
        (CLEAN.replace("mass", "mas"), "did you mean 'mass'"),
        (CLEAN.replace("barrier", "barier"), "did you mean 'barrier'"),
        (CLEAN.replace("ellipsoid", "elipse"), "did you mean 'ellipsoid'"),
        (CLEAN.replace("0.03", "0,03"), "decimal point"),
        (CLEAN.replace("0.03", "-1"), "system.mass must be"),
        (CLEAN.replace("0.03", ".nan"), "finite"),
        (CLEAN.replace("0.03", "yes"), "finite"),
        (CLEAN.replace("0.001", "20"), "loop.delay must be from 0 to 1"),
        (CLEAN.replace("[-0.02]", "[0.5]"), "below"),
        (CLEAN.replace("[1.2, 0.0]", "[1.2]"), "needs 2 entries"),
        (CLEAN.replace("[1.05, 5.4]", "[1.0, 5.4]"), "symmetric"),
        (CLEAN.replace("5.4", "0.1"), "positive definite"),
        (CLEAN + "loop: {}\n", "given twice"),
        (CLEAN + "version: 3\nnew_section: 1\n", "newer"),
        (CLEAN + "log: !!python/object/apply:os.getcwd []\n", "not valid YAML"),
        ("", "key: value"),
        pytest.param("[" * 100_000, "nested deeper", id="deep"),
        pytest.param("#" * 300_000, "larger than", id="large"),
        pytest.param(ALIAS_BOMB, "more values", id="aliases"),
    ],
)
def test_a_bad_file_is_refused_quickly_with_the_cause(tmp_path, text, message):
    started = time.process_time()
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)
    assert time.process_time() - started < 5


def test_a_problem_survives_its_own_dictionary(problem):
    assert Problem.from_dict(problem.to_dict()).to_dict() == problem.to_dict()


def test_a_polytope_finds_its_corners_and_clamps_inside():
    triangle = InputSet.polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1e-3])
    corners = sorted((triangle.vertices * 1e3).round(9).tolist())
    assert corners == [[0, 0], [0, 1], [1, 0]]
    for u in np.random.default_rng(0).normal(0, 1e-3, (100, 2)):
        assert triangle.contains(triangle.clamp(u))


@pytest.mark.parametrize(
    "A, b", [([[1, 0], [0, 1]], [1, 1]), ([[1], [-1]], [-1, -1]), ([[1], [-1]], [1, -1])]
)
def test_an_unbounded_empty_or_flat_polytope_is_refused(A, b):
    with pytest.raises(InputError, match="A u <= b"):
        InputSet.polytope(A, b)
