from tests.soak.__main__ import soak


def test_two_days_of_bad_luck_pass_the_audit(tmp_path, postgresql):
    figures, findings = soak(tmp_path, postgresql, days=2, seed=1, faults_per_day=12, every_days=1)
    assert findings == dict.fromkeys(findings, 0)
    assert figures["restarts"] >= 1
    assert figures["values missing, with a reason"] > 0
    assert figures["ticks in explained gaps"] > 0
    assert "accepted" in figures["sweeps"]
