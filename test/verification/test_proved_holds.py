"""Whatever is proved holds against hostile policies, in the loop that it was proved for."""

import random

import pytest

from cbf_safety_filter import Problem
from cbf_safety_filter.formats.certificate_file import read_back
from cbf_safety_filter.sim.stress import Campaign
from cbf_safety_filter.verification import Budget, verify


def equations(*texts, **more):
    return [{"type": "equations", "h": text, **more} for text in texts]


def swing(draw, pick):
    """Anything from a spring to an inverted pendulum, in a tilted set or between walls."""
    f = f"{draw(-8, 10)}*sin(z) - {draw(0, 1)}*v + {draw(-0.3, 0.3)}*v*abs(v)"
    stiffness, tilt = draw(3, 10), draw(0.2, 1.2)
    tilted = f"1 - {stiffness}*z^2 - {tilt * stiffness**0.5:.3f}*z*v - v^2 - {draw(0, 0.5)}*v^4"
    walls = equations(f"{draw(0.2, 0.5)} - abs(z)", relative_degree=2, gain=draw(0.5, 3))
    force = draw(3, 10)
    return {
        "system": {"f": ["v", f], "g": [[0], [f"1 + {draw(-0.3, 0.3)}*cos(z)"]]},
        "inputs": {"lower": [-force], "upper": [force * draw(0.7, 1.3)]},
        "barriers": pick([equations(tilted), equations(tilted), walls]),
    }


def boat(draw, pick):
    """Two inputs against a current, inside a fence with corners, and perhaps around a rock."""
    current = [
        f"{draw(-0.6, 0.6)}*cos({draw(0, 3)}*v)",
        f"{draw(-0.6, 0.6)}*sin(z) + {draw(-0.3, 0.3)}",
    ]
    fence = pick(["1.5 - abs(z) - abs(v)", "1.4 - sqrt(z^2 + 2*v^2)", "min(1 - z, 1 + z - v^2)"])
    rock = pick([f"(z - {draw(-0.3, 0.3)})^2 + v^2 - 0.09", "max(abs(z), abs(v)) - 0.2"])
    speed = draw(0.7, 3)
    return {
        "system": {"f": current, "g": [[1, f"{draw(-0.4, 0.4)}*v"], [0, 1]]},
        "inputs": {"lower": [-speed, -speed], "upper": [speed, speed]},
        "barriers": equations(*pick([[fence], [fence, rock]])),
    }


def runaway(draw, pick):
    """An unstable state that the input drives, and another that follows it."""
    return {
        "system": {
            "f": [f"{draw(0, 4)}*z + {draw(-1, 1)}*v^2", f"{draw(1, 6)}*(z/2 - v)"],
            "g": [[1], [0]],
        },
        "inputs": {"lower": [-draw(2, 8)], "upper": [draw(2, 8)]},
        "barriers": equations(pick(["1 - z^2 - v^2", "1 - z^4 - v^2", "1 - z"])),
    }


def random_problem(seed):
    rng = random.Random(seed)

    def draw(low, high):
        return round(rng.uniform(low, high), 3)

    data = (swing, boat, runaway)[seed % 3](draw, rng.choice)
    data["system"] |= {"type": "equations", "states": ["z", "v"]}
    if len(data["barriers"]) == 1:
        data["barrier"] = data.pop("barriers")[0]
    if seed % 4:
        data["confidence"] = {"drift": rng.choice([0, draw(0, 0.1)])}
        data["loop"] = {
            "rate": rng.choice([30, 100, 200]),
            "delay": rng.choice([0, draw(0, 0.05), draw(0, 0.4)]),
            "lag": rng.choice([0, draw(0, 0.05), draw(0, 0.3)]),
            "gap": rng.choice([0, 0, draw(0, 0.15)]),
        }
    return Problem.from_dict({**data, "domain": {"lower": [-2, -2], "upper": [2, 2]}})


def outcome(seed, flights, duration):
    """None unless it is proved; else the campaigns with the filter and without."""
    result = verify(random_problem(seed), budget=Budget(boxes=100_000))
    if not result.certified:
        return None
    campaign = Campaign(read_back(result.certificate), duration=duration, seed=seed)
    return campaign.run("certified", flights), campaign.run("unfiltered", flights)


@pytest.mark.parametrize(
    ("seeds", "flights", "duration"),
    [(range(6), 4, 1.5), pytest.param(range(200), 14, 5.0, marks=pytest.mark.slow)],
    ids=["short", "long"],
)
def test_whatever_is_proved_holds(seeds, flights, duration):
    proved = {seed: found for seed in seeds if (found := outcome(seed, flights, duration))}
    assert not {seed: ours.min_h for seed, (ours, _) in proved.items() if ours.violations}
    assert len(proved) >= len(seeds) / 2
    assert sum(bare.violations > 0 for _, bare in proved.values()) >= 0.8 * len(proved)
