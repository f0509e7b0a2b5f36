"""Each example keeps h >= 0, and leaves the set when the filter is taken out."""

from importlib import import_module

import pytest


@pytest.mark.parametrize(
    ("example", "needs"), [("gymnasium_pendulum", "gymnasium"), ("torch_policy", "torch")]
)
def test_the_filter_is_what_keeps_the_set(example, needs):
    pytest.importorskip(needs)
    lowest = import_module(f"examples.{example}").main()
    assert lowest["unfiltered"] < -1.0
    assert 0.0 <= lowest["filtered"] < 0.6  # and the policy does get near the boundary
