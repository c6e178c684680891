import pandas as pd
import pytest

import fastbvs
from fastbvs.data import DataOptions, Recipe, load_dataset


@pytest.fixture(scope="module")
def breast(public_data):
    folder = public_data / "breast_er_3studies"
    options = DataOptions(
        sheets=[folder / "samples.tsv"],
        outcomes=["outcome"],
        groups=["study"],
        recipe=Recipe(standardize="within-group"),
    )
    data = load_dataset(folder / "expression.tsv.gz", options)
    return lambda **settings: fastbvs.sample(data.X, data.y, data.groups, seed=1, progress=False, **settings)


def test_the_default_run_matches_the_reference(breast, public_data):
    reference = pd.read_csv(public_data / "breast_er_3studies" / "reference_pip.tsv", sep="\t", index_col=0)
    trace = breast(model=fastbvs.Model(30, intercept=False))
    assert trace.diagnostics().converged
    assert (trace.inclusion_probabilities() - reference["pip"]).abs().max(skipna=False) < 0.04


def test_a_short_run_of_the_papers_sampler_is_rejected(breast):
    diagnostics = breast(sampler=fastbvs.Baragatti(), draws=400).diagnostics()
    assert diagnostics.status == "not converged"
    assert diagnostics.largest_error > 0.1
    assert "`sampler=Adaptive()`" in diagnostics.verdict
