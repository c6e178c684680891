import numpy as np
import pandas as pd
import pytest

from fastbvs import Continuous, InputError, Ordered, Survival
from fastbvs.data.dataset import raw_dataset
from fastbvs.prediction.validation import Scheme
from fastbvs.prediction.validation.folds import by_study, plan_folds

pytestmark = pytest.mark.filterwarnings("ignore::fastbvs.FastbvsWarning")
GUARDED = {"most_left_out": 10, "least_class": 5}


def data(y=None, **groups):
    n = len(next(iter(groups.values()))) if groups else len(y)
    X = pd.DataFrame(np.random.default_rng(0).standard_normal((n, 3)), columns=list("abc"))
    return raw_dataset(X, np.arange(n) % 2 if y is None else y, pd.DataFrame(groups) if groups else None)


def studies(*sizes):
    return np.repeat([f"g{k}" for k in range(len(sizes))], sizes)


def planned(dataset, scheme, seed, copies=None):
    return plan_folds(dataset, scheme, seed, np.arange(len(dataset.raw)) if copies is None else copies)


def assert_one_side(folds, units):
    assert sorted(np.concatenate(list(folds.held_out.values()))) == list(range(len(units)))
    for name, rows in folds.held_out.items():
        assert not set(units[rows]) & set(units[folds.training[name]])


@pytest.mark.parametrize(
    ("sizes", "asked", "count", "words"),
    [
        ([60] * 3, None, 3, "each of the 3 groups"),
        ([10] * 18, None, 5, "the 18 groups in 5 folds"),
        ([10] * 18, "study", 18, "each of the 18 groups"),
        ([174, 6], None, 5, "without 'g0' fewer than 5"),
        ([180], None, 5, "5 stratified folds"),
        ([60] * 3, 4, 4, "4 stratified folds"),
    ],
)
def test_groups_are_left_out_where_the_others_can_be_learned_from(sizes, asked, count, words):
    folds = planned(data(study=studies(*sizes)), Scheme(asked, **GUARDED), 1)
    assert len(folds.held_out) == count
    assert words in folds.words


def test_many_groups_are_dealt_whole_and_evenly():
    dataset = data(study=studies(30, 30, *[10] * 12))
    parts = by_study(dataset, 3).values()
    assert [len(rows) for rows in parts] == [60] * 3
    assert sum(dataset.groups.iloc[rows, 0].nunique() for rows in parts) == 14


def test_what_cannot_be_validated_is_refused():
    with pytest.raises(InputError, match="only 4 samples"):
        planned(data([1] * 4 + [0] * 76), Scheme(**GUARDED), 1)
    with pytest.raises(InputError, match="only 3 events"):
        planned(data(Survival(np.arange(1, 41), np.arange(40) < 3)), Scheme(**GUARDED), 1)
    with pytest.raises(InputError, match="cannot be left out"):
        planned(data(study=studies(174, 6)), Scheme("study", **GUARDED), 1)
    with pytest.raises(InputError, match="have 3, if a patient or a repeated sample counts once"):
        planned(data(np.arange(24) // 4 % 2, patient=np.arange(24) // 4), Scheme(4), 1)


def test_a_study_that_is_left_out_takes_its_copies_out_of_the_training_samples():
    units = np.r_[np.arange(56), np.arange(4)]
    folds = planned(data(study=studies(20, 20, 20)), Scheme(), 1, np.asarray(units))
    assert folds.by_study
    assert [len(rows) for rows in folds.training.values()] == [36, 40, 36]
    assert_one_side(folds, units)


def test_a_study_that_is_a_copy_of_the_other_is_not_left_out():
    dataset, units = data(study=studies(24, 24)), np.tile(np.arange(24), 2)
    folds = planned(dataset, Scheme(), 1, np.asarray(units))
    assert "share too many samples" in folds.words
    assert_one_side(folds, units)
    assert planned(dataset, Scheme(), 1).by_study
    with pytest.raises(InputError, match="share too many samples"):
        planned(dataset, Scheme("study"), 1, np.asarray(units))


@pytest.mark.parametrize("order", [("batch", "patient"), ("patient", "batch")])
@pytest.mark.parametrize("asked", [None, 3])
def test_a_patient_in_two_batches_stays_in_one_fold(order, asked):
    groups = {"batch": studies(12, 12), "patient": np.tile(np.arange(12), 2)}
    dataset = data(**{name: groups[name] for name in order})
    folds = planned(dataset, Scheme(asked, **GUARDED), 1)
    assert "keeping each 'patient' in one fold" in folds.words
    assert_one_side(folds, groups["patient"])
    assert all(dataset.y.iloc[rows].nunique() == 2 for rows in folds.held_out.values())


@pytest.mark.parametrize(
    "outcome",
    [
        Survival(np.arange(1, 61), np.arange(60) < 15),
        Continuous(np.arange(60.0) ** 2),
        Ordered(np.repeat([1, 2, 3], [38, 20, 2])),
    ],
    ids=lambda outcome: outcome.kind,
)
def test_every_outcome_is_shared_out_evenly(outcome):
    folds = planned(data(outcome), Scheme(), 1)
    counts = pd.DataFrame(
        [pd.Series(outcome.strata()[rows]).value_counts() for rows in folds.held_out.values()]
    )
    assert len(counts) == 5
    assert (counts.max() - counts.fillna(0).min()).max() <= 1
