"""Batches, levels, scales and columns that are no genes: whatever would pass for signal."""

import anndata
import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs import InputError, Survival
from fastbvs.data import DataOptions, Recipe, load_dataset
from fastbvs.data.dataset import prepare_dataset, raw_dataset
from tests.data.files import frame, save_study

N = 80
RNG = np.random.default_rng(0)
BATCH = np.repeat(["run1", "run2"], N // 2)
UNEVEN = np.r_[np.tile([1, 0, 0, 0], N // 8), np.tile([1, 1, 1, 0], N // 8)]
EVEN = np.arange(N) % 2
NOISE = frame(N, 200, sd=0.6) + RNG.normal(0, 1.5, 200)
SHIFTED = NOISE + RNG.normal(0, 0.4, (2, 200)).repeat(N // 2, axis=0)
COUNTS = pd.DataFrame(
    RNG.poisson(2 ** (NOISE - 2) * np.where(EVEN, 0.25, 1)[:, None]), NOISE.index, NOISE.columns
)
QUICK = {"validate": False, "seed": 1, "workers": 1, "progress": False, "sampler": fastbvs.Adaptive(0.05)}


@pytest.mark.parametrize("name", ["study", "Batch", "plate_id", "scan date"])
def test_a_batch_that_goes_with_the_outcome_and_the_values_must_be_named(tmp_path, name):
    def load(X, y, **options):
        matrix, sheet = save_study(tmp_path, "x", X, y=y, **{name: BATCH})
        return load_dataset(matrix, DataOptions(sheet, "y", **options))

    with pytest.raises(InputError, match=f'`groups="{name}"`'):
        load(SHIFTED, UNEVEN)
    assert load(SHIFTED, UNEVEN, groups=name).groups is not None
    assert load(SHIFTED, UNEVEN, covariates=name).covariates is not None
    assert load(SHIFTED, UNEVEN, ungrouped=True).groups is None
    assert load(SHIFTED, EVEN).groups is load(NOISE, UNEVEN).groups is None


def test_the_sheet_of_an_anndata_and_a_column_of_the_table_are_evidence_too():
    data = anndata.AnnData(SHIFTED, obs=pd.DataFrame({"y": UNEVEN, "batch": BATCH}, SHIFTED.index))
    for X in (data, SHIFTED.assign(y=UNEVEN, batch=(BATCH == "run1") * 1)):
        with pytest.raises(InputError, match="'batch' goes with both"):
            fastbvs.discover(X, "y", **QUICK)


def test_a_cohort_of_cases_is_no_batch_and_a_batch_of_one_class_has_no_remedy():
    y = BATCH == "run1"
    assert (
        raw_dataset(SHIFTED, y, sheet=pd.DataFrame({"cohort": np.where(y, "patients", "controls")})).groups
        is None
    )
    with pytest.raises(InputError, match="no analysis can tell"):
        raw_dataset(SHIFTED, y, sheet=pd.DataFrame({"batch": BATCH}))


def test_brighter_cases_are_refused_and_the_advice_finds_nothing():
    X = NOISE.add(0.5 * EVEN, axis=0)
    with pytest.raises(InputError, match="`quantile=True`"):
        fastbvs.discover(X, EVEN, **QUICK)
    assert not fastbvs.discover(X, EVEN, quantile=True, **QUICK).genes()["marker"].any()


def test_a_depth_that_goes_with_the_outcome_is_evened_out():
    sizes = raw_dataset(COUNTS, EVEN, recipe=Recipe(counts=True)).raw.sum(axis=1).groupby(EVEN).mean()
    assert sizes[0] == pytest.approx(sizes[1], rel=0.02)
    other = np.arange(N) // 2 % 2
    np.testing.assert_array_equal(raw_dataset(COUNTS, other, recipe=Recipe(counts=True)).raw, COUNTS)


@pytest.mark.parametrize(
    ("X", "given", "advice"),
    [
        (COUNTS, {}, "Give `counts=True`"),
        (COUNTS, {"log2": True}, "`counts=True` in place of `log2=True`"),
        (2**NOISE, {}, "Give `log2=True`"),
        (NOISE, {"log2": True}, "Leave out `log2=True`"),
        (NOISE, {"counts": True}, "look logged"),
        (1e6 * (2**NOISE).div((2**NOISE).sum(axis=1), axis=0), {"counts": True}, "TPM.*give `log2=True`"),
        (2 ** (2 * NOISE - 14), {"counts": True}, "FPKM"),
    ],
)
def test_values_on_a_scale_that_the_options_do_not_suit(X, given, advice):
    with pytest.raises(InputError, match=advice):
        fastbvs.discover(X, np.arange(N) // 2 % 2, **given, **QUICK)


def test_sample_refuses_unlogged_values_too():
    with pytest.raises(InputError, match="look unlogged"):
        fastbvs.sample(2**NOISE, EVEN)


@pytest.mark.parametrize("log2", [False, True])
def test_no_option_is_advised_where_only_one_study_is_logged(log2):
    X = pd.concat([NOISE[:40], 2 ** NOISE[40:]])
    with pytest.raises(InputError, match=r"'run2': the values look unlogged, but .*'run1' look logged"):
        prepare_dataset(raw_dataset(X, EVEN, BATCH, recipe=Recipe(log2=log2, standardize="within-group")))


def test_only_genes_are_features():
    time, genes = RNG.uniform(1, 900, N), ["ERCC1", "OS9", "EFS", "TTR", "BCR", "AFFX-HSAC07/X00351_5_at"]
    others = [
        "PFI",
        "PFI.time",
        "DSS_MONTHS",
        "days_to_death",
        "age",
        "ERCC-00002",
        "POS_A(128)",
        "AFFX-BioB-5_at",
    ]
    X = pd.concat([NOISE, frame(N, 14, seed=3).set_axis(genes + others, axis=1)], axis=1)
    assert raw_dataset(X, Survival(time, EVEN)).raw.columns.tolist() == [*NOISE, *genes]
    with fastbvs.checked("features"):
        assert raw_dataset(X, Survival(time, EVEN)).raw.shape == X.shape


def test_a_tables_own_class_of_controls(tmp_path):
    matrix, sheet = save_study(tmp_path, "x", NOISE, y=EVEN)
    table = NOISE.T.rename_axis("Name").reset_index()
    table.insert(0, "CodeClass", ["Positive", "Negative", "Housekeeping", *["Endogenous"] * 197])
    table.to_csv(matrix, index=False)
    assert load_dataset(matrix, DataOptions(sheet, "y")).X.columns.tolist() == NOISE.columns[2:].tolist()


def test_a_genotype_that_equals_the_outcome_is_never_left_out_in_silence():
    X = pd.DataFrame(RNG.integers(0, 3, (N, 50))).add_prefix("rs").assign(rs0=EVEN)
    with pytest.raises(InputError, match="repeated by 1 feature: 'rs0'"):
        raw_dataset(X, EVEN)


@pytest.mark.parametrize("count", [1, 30])
def test_a_signature_of_centred_genes_refuses_ordinary_values(count):
    X = NOISE.copy()
    X.iloc[:, :5] += EVEN[:, None]
    centred = (X - X.mean()) / X.std()
    signature = fastbvs.discover(centred, EVEN, **QUICK).signature
    assert len(signature.predict_proba(centred[:count], "new")) == count
    with pytest.raises(InputError, match="trained on centred genes"):
        signature.predict_proba(X[:count], "new")
    with pytest.raises(InputError, match="genes look centred"):
        fastbvs.discover(X, EVEN, **QUICK).signature.predict_proba(centred, "new")


def test_a_rare_level_of_a_covariate_does_not_end_the_validation():
    stage = np.r_[["IV"], np.tile(["I", "II", "II"], 27)[: N - 1]]
    sex = np.where(BATCH == "run1", np.tile(["f", "f", "m", "m"], N // 4), "f")
    with pytest.warns(fastbvs.FastbvsWarning, match="only in the held-out samples"):
        found = fastbvs.discover(
            NOISE, EVEN, BATCH, covariates={"stage": stage, "sex": sex}, **QUICK | {"validate": True}
        )
    assert found.validation.predictions["signature"].notna().all()
