from types import SimpleNamespace

from fastbvs.sampling.run import driver


def test_the_time_left_ignores_compiling_and_what_an_earlier_run_did(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(driver, "time", SimpleNamespace(monotonic=lambda: clock.now))
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    with driver.progress_display(shown=True, open_ended=False) as report:
        report(0, 1, "compiling")
        for clock.now, done in ((25.0, 400), (26.0, 420), (30.0, 500)):
            report(done, 1000, "sampling")
    assert capsys.readouterr() == ("", "sampling: 50%, 0:00:25 left\n")
