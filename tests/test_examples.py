import subprocess
import sys
from pathlib import Path

import section6


def test_quickstart_prints_two_verified_certificates():
    script = Path(__file__).parents[1] / "examples" / "quickstart.py"
    done = subprocess.run(
        [sys.executable, script], capture_output=True, encoding="utf-8", check=True
    )
    assert "wins -0.055555556" in done.stdout
    assert done.stdout.count("Certificate verified") == 2


def test_the_papers_stopping_rule_can_stop_far_from_a_solution():
    move, residuals, gap = section6.run(80, "StrIneFBF", 20)
    assert (move, len(residuals)) == (0, 2)
    assert gap > 0.1
