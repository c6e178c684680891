"""The screen against the plain decisions, at sizes that fill the vector loops and their tails."""

import numpy as np
import pytest

from fastbvs import Baragatti, Bernoulli, HyperG, Lee, Model
from fastbvs.sampling.engine import advance, first_checkpoint
from fastbvs.sampling.methods import given_latent


@pytest.mark.parametrize(
    ("model", "sampler"),
    [
        *((Model(13), Baragatti(swaps, 200)) for swaps in (1, 2, 5)),
        (Model(20, c=10), Baragatti(7, 200)),
        (Model(29, c=20), Baragatti(5, 200)),  # with more samples than one strip
        (Model(37, c=5), Baragatti(5, 200)),
        (Model(30, intercept=False), Baragatti(5, 200)),
        (Model(Bernoulli(0.1)), Baragatti(5, 200)),
        (Model(Bernoulli(0.1)), Lee()),
        (Model(32, intercept=False), Baragatti(5, 200)),  # e then needs a row beyond the padding
        (Model(Bernoulli(0.1), intercept=False), Baragatti(3, 200)),
        (Model(Bernoulli(0.1), HyperG(), ridge=0.5, intercept=False), Lee()),
        *(
            (Model(20, ridge=ridge, intercept=intercept), Baragatti(5, 200))
            for ridge in (0.01, 30)
            for intercept in (True, False)
        ),
    ],
    ids=str,
)
def test_the_screen_changes_no_decision(engine_for, model, sampler, monkeypatch):
    engine, _ = engine_for(model, sampler, n=2100 if model.size == 29 else 171)
    start = first_checkpoint(engine, 1, 0)
    screened = advance(engine, start, 400)[1]
    usual = given_latent._new_level
    monkeypatch.setattr(given_latent, "_new_level", lambda problem: usual(problem) * np.nan)
    plain = advance(engine, start, 400)[1]  # whose bound is NaN, and rejects nothing
    assert plain.acceptance.sum() * 200 > 30
    for first, second in zip(screened, plain, strict=True):
        np.testing.assert_array_equal(first, second)
