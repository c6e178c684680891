import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.data import split_samples
from fastbvs.sampling.plan import Plan
from fastbvs.studies import stability
from fastbvs.studies.grid import Grid, Run
from fastbvs.studies.simulation import simulate_paper
from fastbvs.studies.stability import Study, Tally, run_study

DATA = simulate_paper("U2", features=30, seed=3)
TABLES = DATA.X, DATA.y, DATA.groups
PLAN = Plan(fastbvs.Model(size=6), draws=100, burn_in=100, chains=1, seed=1)
GRID = Grid((Run("a", PLAN), Run("a", replace(PLAN, seed=2)), Run("b", PLAN, training_set=4)))


@pytest.fixture(scope="module")
def study():
    return run_study(GRID, *TABLES, workers=1)


@pytest.fixture
def started(monkeypatch):
    """The numbers of the runs that are computed."""
    numbers, carry_out = [], stability._carry_out
    monkeypatch.setattr(
        stability, "_carry_out", lambda data, job: numbers.append(job[0]) or carry_out(data, job)
    )
    return numbers


def test_a_run_is_a_plain_run_on_its_training_set(study):
    rows, _ = split_samples(DATA.y, DATA.groups, 0.15, 4)
    trace = fastbvs.sample(*(table.iloc[rows] for table in TABLES), **vars(PLAN), progress=False)
    counts = trace.selection_counts()
    assert study.outcomes[2].counts == counts[counts > 0].to_dict() != study.outcomes[0].counts
    assert study.table().runs.loc[3, "kept"] == trace.select()


def test_every_run_finds_the_truth(study):
    table = study.table(top=5)
    assert table.kept.to_dict() == dict.fromkeys(DATA.coefficients.index, 3)
    assert table.cw_rel == 1


def test_the_table_of_known_counts():
    counts = [{"A": 10, "B": 9, "C": 1}, {"A": 10, "C": 8, "B": 2}, {"A": 10}]
    table = Study(GRID, pd.Index(list("ABCDEFGH")), [Tally(item, 10, "converged") for item in counts]).table()
    assert table.runs["kept"].tolist() == [["A", "B"], ["A", "C"], ["A"]]
    assert table.blocks["a"] == 0.5
    assert np.isnan(table.blocks["b"])
    assert table.cw_rel == 0.75
    assert list(table.kept.items()) == [("A", 3), ("B", 1), ("C", 1)]
    assert "CW_rel of all 3 runs: 0.750" in str(table)


def test_the_random_features_follow_their_own_seed():
    first, again, other = (
        run_study(replace(GRID, features=12, feature_seed=seed), *TABLES) for seed in (1, 1, 2)
    )
    assert len(first.features) == 12
    assert list(first.features) == list(again.features) != list(other.features)
    assert all(set(outcome.counts) <= set(first.features) for outcome in first.outcomes)


def test_threads_change_nothing(study):
    assert run_study(GRID, *TABLES, workers=3).outcomes == study.outcomes


def test_a_cluster_changes_nothing_and_gets_the_data_once(study, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs=local,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        sent, scatter = [], client.scatter
        monkeypatch.setattr(client, "scatter", lambda data, **how: sent.append(data) or scatter(data, **how))
        assert run_study(GRID, *TABLES, client=client).outcomes == study.outcomes
        assert len(sent) == 1
        assert run_study(GRID, *TABLES, client=cluster.scheduler_address).outcomes == study.outcomes


def test_an_interrupted_study_keeps_its_finished_runs(study, tmp_path, monkeypatch, started):
    carry_out = stability._carry_out

    def interrupted(data, job):
        if job[0] == 3:
            raise KeyboardInterrupt
        return carry_out(data, job)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stability, "_carry_out", interrupted)
        run_study(GRID, *TABLES, store=tmp_path, workers=1)
    assert run_study(GRID, *TABLES, store=tmp_path).outcomes == study.outcomes
    assert started == [1, 2, 3]


def test_runs_are_reused_only_for_the_same_data_settings_and_version(tmp_path, monkeypatch, started):
    def computed(grid=GRID, X=DATA.X, y=DATA.y, groups=DATA.groups, covariates=None):
        started.clear()
        run_study(grid, X, y, groups, covariates, store=tmp_path)
        return sorted(started)

    nudged = DATA.X.copy()
    nudged.iloc[0, 0] += 1e-4
    assert computed() == [1, 2, 3]
    assert computed(X=nudged) == computed(y=1 - DATA.y) == computed(groups=None) == [1, 2, 3]
    assert computed(covariates=DATA.training.astype(float).to_frame()) == [1, 2, 3]
    assert computed(replace(GRID, features=20)) == [1, 2, 3]
    assert computed(replace(GRID, training_share=0.7)) == [3]
    other_c = Run("a", replace(PLAN, model=fastbvs.Model(size=6, c=51)))
    assert computed(Grid((other_c, *GRID.runs))) == [1]
    assert computed() == []
    monkeypatch.setattr(stability, "FORMAT_VERSION", stability.FORMAT_VERSION + 1)
    assert computed() == [1, 2, 3]


def test_damaged_and_misplaced_files_are_not_believed(study, tmp_path):
    run_study(GRID, *TABLES, store=tmp_path)
    first, second, third = tmp_path.iterdir()
    first.write_text(second.read_text())
    second.write_text(second.read_text()[:50])
    document = json.loads(third.read_text())
    document["outcome"]["draws"] = 0
    third.write_text(json.dumps(document))
    with pytest.warns(fastbvs.FastbvsWarning, match="damaged") as caught:
        assert run_study(GRID, *TABLES, store=tmp_path).outcomes == study.outcomes
    assert len(caught) == 3


def test_an_impossible_run_is_refused_before_any_starts(started):
    grid = Grid((*GRID.runs, Run("large", replace(PLAN, model=fastbvs.Model(size=30)))))
    with pytest.raises(fastbvs.InputError, match="Run 4, in block 'large': size is 30"):
        run_study(grid, *TABLES)
    assert started == []
