import sys

import pytest

from fastbvs.sampling import precompile


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """What this process compiles itself, on what looks like a first use."""
    parts, usual = [], precompile.compile_on_toy_data
    monkeypatch.setattr(precompile, "CACHE_FOLDER", tmp_path)
    monkeypatch.setattr(
        precompile, "compile_on_toy_data", lambda kind, sampler: (parts.append(sampler), usual(kind, sampler))
    )
    return parts


def use(spare_core):
    said = []
    with precompile.compiling_ahead(True, spare_core, said.append) as finish:
        finish()
    return said


def test_a_second_process_compiles_the_sampler_and_only_the_first_use_says_so(compiled):
    assert "being compiled" in use(spare_core=True)[0]
    assert use(spare_core=True) == []
    assert compiled == [False]


@pytest.mark.parametrize("executable", ["/no/such/python", "/an/application"])
def test_without_a_second_process_this_one_compiles_it(compiled, monkeypatch, executable):
    monkeypatch.setattr(sys, "executable", executable)
    use(spare_core=True)
    assert compiled == [False, True]


def test_a_first_use_that_fails_before_the_run_leaves_no_mark(compiled):
    with pytest.raises(KeyboardInterrupt), precompile.compiling_ahead(True, False, print):
        raise KeyboardInterrupt
    assert use(spare_core=False)
