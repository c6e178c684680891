import numpy as np
import pytest

from fastbvs.data import split_samples
from fastbvs.errors import InputError

Y = np.repeat([0, 1, 0, 1, 1], [40, 10, 5, 20, 1])
STUDY = np.repeat(["a", "b", "c"], [50, 25, 1])


def test_each_class_of_each_study_gives_its_share():
    train, held = split_samples(Y, STUDY, 0.2, seed=3)
    assert sorted([*train, *held]) == list(range(76))
    assert Y[held].tolist() == [0] * 8 + [1] * 2 + [0] + [1] * 4
    assert STUDY[held].tolist() == ["a"] * 10 + ["b"] * 5


def test_the_seed_decides():
    first, again, other = (split_samples(Y, None, 0.2, seed)[1].tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_no_study_leaves_the_training_part():
    assert set(STUDY[split_samples(Y, STUDY, 0.95, 1)[0]]) == {"a", "b", "c"}


@pytest.mark.parametrize("fraction", [0, 1, 15, 0.001, np.nan])
def test_impossible_shares(fraction):
    with pytest.raises(InputError):
        split_samples(Y, STUDY, fraction, 1)
