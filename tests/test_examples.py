import subprocess
import sys
from pathlib import Path

import campaign
import section6

import monotone as mt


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


def test_a_slice_of_the_campaign():
    outcomes = campaign.campaign(range(300))
    assert not any(outcomes[fault] for fault in campaign.FAULTS)
    assert campaign.solved_share(outcomes) >= 0.99


def test_the_campaign_would_notice_a_false_success(monkeypatch):
    solve = mt.solve

    def careless(problem, x0, tol, **options):
        return solve(problem, x0, tol=1e6 * tol, **options)

    monkeypatch.setattr(mt, "solve", careless)
    assert campaign.campaign(range(20))["false success"]
