import re
import subprocess

import pytest

from tests.processes import EMENDO, environment


@pytest.mark.full
def test_the_demo_catches_errors_and_brings_the_totals_close(tmp_path):
    done = subprocess.run(
        [*EMENDO, "demo"], cwd=tmp_path, env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "looks like dollars instead of thousands. Did you mean" in done.stdout
    true, reported, _, edited, _ = (
        re.search(r"^ +total  (.*)", done.stdout, re.M)[1].replace(",", "").split()
    )
    assert float(true) == 157_792_681 and float(reported) > 10 * float(true)
    assert float(edited) == pytest.approx(float(true), rel=0.01)
    last = re.findall(r"^ +total  (.*)", done.stdout, re.M)[-1].replace(",", "").split()
    _, error, low, high, _ = map(float, last)
    assert low < float(true) < high and 0 < error < 0.01 * float(true)
    assert not list(tmp_path.iterdir())
