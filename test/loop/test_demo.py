import json
import subprocess
import sys

import pytest

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.cli.options import shipped_certificate


@pytest.mark.realtime
def test_the_demo_runs_the_whole_path_and_regenerates_the_shipped_certificate(tmp_path):
    command = [sys.executable, "-m", "cbf_safety_filter", "demo", "--json", "--out", tmp_path]
    result = json.loads(subprocess.check_output(command, timeout=400))
    assert (result["verdict"], result["level"]) == ("proved", 0)
    lows = result["experiment"]
    assert lows["unfiltered"]["min_z"] == 0
    assert lows["nominal"]["min_h"] < 0 <= lows["certified"]["min_h"]
    assert result["flight"]["landed"] and result["flight"]["min_h"] >= 0
    assert all((tmp_path / name).stat().st_size for name in ("phase_plane.png", "slopes.png"))
    fresh, shipped = map(
        SafetyFilter.load, (tmp_path / "crazyflie_sim.cert", shipped_certificate())
    )
    # Training in single precision is not bit-exact from one processor to the next.
    assert fresh([0.7, -0.1], -0.02).u == pytest.approx(shipped([0.7, -0.1], -0.02).u, abs=1e-4)
