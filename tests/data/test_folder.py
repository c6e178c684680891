"""`fastbvs prepare`, and what later commands make of its folder."""

import numpy as np
import pytest

from fastbvs.data import DataOptions, Recipe, load_dataset
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import frame, save_study

STEPS = ("--log2", "--quantile", "--most-variable", 10, "--standardize", "within-group")
OUTCOME = DataOptions(outcomes="outcome")


@pytest.fixture
def raw(tmp_path):
    labels = ["ill", "well"] * 10
    return [
        save_study(tmp_path, name, 2 ** frame(20, 30, seed, sd=2, prefix=name), outcome=labels, age=range(20))
        for seed, name in enumerate("ab")
    ]


@pytest.fixture
def prepare(cli, raw, tmp_path):
    def prepare(*options, out="out"):
        (a, a_sheet), (b, b_sheet) = raw
        described = ("--samples", a_sheet, "--samples", b_sheet, "--outcome", "outcome", "--positive", "ill")
        return cli("prepare", a, b, *described, *options, "-o", tmp_path / out)

    return prepare


def test_a_later_run_gets_the_preparation_that_the_training_part_taught(prepare, raw, tmp_path):
    result = prepare(*STEPS, "--validation", 0.2)
    assert "validation.tsv.gz: 8 samples (4 'ill' and 4 'well'), 10 features" in result.out
    train, held = (
        load_dataset(tmp_path / "out" / f"{part}.tsv.gz", OUTCOME) for part in ("train", "validation")
    )
    assert train.groups["study"].value_counts().to_dict() == {"a": 16, "b": 16}
    assert train.y.tolist() == (train.sheet["outcome (original)"] == "ill").tolist()
    assert train.recipe == Recipe()

    everyone = load_dataset([matrix for matrix, _ in raw])
    alone = train.preparation.recipe.fit(everyone.X.loc[train.X.index], train.groups)
    for part in (train, held):
        values = everyone.X.loc[part.X.index]
        np.testing.assert_allclose(alone.apply(values, part.groups), part.X, atol=1e-12)
        np.testing.assert_array_equal(train.preparation.apply(values, part.groups), part.X)
        np.testing.assert_array_equal(train.preparation.apply(part.raw, part.groups), part.X)


def test_a_prepared_table_is_not_prepared_merged_or_parted_from_its_folder(prepare, raw, tmp_path):
    prepare(*STEPS)
    prepare("--log2", out="other")
    table = tmp_path / "out" / "train.tsv.gz"
    with pytest.raises(InputError, match=r"already prepared. Leave out"):
        load_dataset(table, DataOptions(recipe=Recipe(log2=True)))
    with pytest.raises(InputError, match="cannot be merged"):
        load_dataset([table, raw[0][0]])
    with pytest.warns(FastbvsWarning, match="prepared within 'study'"):
        load_dataset(table, DataOptions(outcomes="outcome", ungrouped=True))
    with pytest.raises(InputError, match="not made by the preparation"):
        load_dataset(table := table.replace(tmp_path / "other" / "train.tsv.gz"))
    with pytest.raises(InputError, match=r"preparation\.json is not beside it"):
        load_dataset(table.replace(tmp_path / "train.tsv.gz"))


def test_a_table_that_was_only_merged_can_still_be_prepared(prepare, tmp_path):
    assert "look unlogged" in prepare().err
    options = DataOptions(outcomes="outcome", recipe=Recipe(log2=True))
    data = load_dataset(tmp_path / "out" / "train.tsv.gz", options)
    np.testing.assert_array_equal(data.X, np.log2(data.raw + 1))


def test_gaps_in_the_held_out_part_drop_their_features_too(prepare, raw, tmp_path):
    X = 2 ** frame(20, 30, sd=2, prefix="a")
    save_study(tmp_path, "a", X.mask(np.eye(20, 30, dtype=bool)), outcome=["ill", "well"] * 10)
    assert (
        "8 samples (4 'ill' and 4 'well'), 10 features"
        in prepare("--log2", "--missing", "drop", "--validation", 0.2).out
    )


def test_the_same_seed_gives_the_same_files_and_force_is_needed(prepare, cli, tmp_path):
    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    prepare(*STEPS, "--validation", 0.2)
    before = contents()
    refused = prepare(*STEPS, "--validation", 0.3)
    assert (refused.code, "--force" in refused.err) == (2, True)
    own = cli("prepare", tmp_path / "out" / "train.tsv.gz", "-o", tmp_path / "out", "--force")
    assert (own.code, "is an input" in own.err) == (2, True)
    assert prepare(*STEPS, "--validation", 0.2, "--force").code == 0
    assert contents() == before
    assert "left from an earlier split" in prepare(*STEPS, "--force").err
