import re
from pathlib import Path

import fastbvs
from fastbvs.studies.simulation import simulate_realistic


def test_the_demo_finds_the_truth_and_runs_twice(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = "demo", "--samples", 120, "--features", 60, "--quiet"
    first = cli(*arguments)
    assert first.code == 0
    data, trace = simulate_realistic(120, 60, seed=1), fastbvs.open_trace("demo/run.h5")
    assert isinstance(trace.settings.sampler, fastbvs.Adaptive)
    assert len(set(trace.select(top=5)) & set(data.coefficients.index)) >= 3
    for name, truth in data.coefficients.items():
        assert re.search(rf"^{name} .* {truth:.3f}$", first.out, re.MULTILINE)
    assert Path("demo/signature.json").is_file() and "Leave-one-study-out" in first.out
    assert cli(*arguments).out == first.out


def test_a_file_of_the_users_stops_it(cli, tmp_path):
    (tmp_path / "run.h5").write_text("mine")
    result = cli("demo", "--samples", 60, "--features", 20, "--force", "-o", tmp_path)
    assert result.code == 2
    assert "not as `discover` wrote it" in result.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
