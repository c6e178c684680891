"""Merging studies of different platforms, and reading new samples as the training ones were read."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from fastbvs.data import DataOptions, Preparation, Recipe, load_dataset
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import frame, save, save_study

pytestmark = pytest.mark.filterwarnings("error::fastbvs.errors.FastbvsWarning")
GENES = {"1_at": "ESR1", "2_at": "ESR1", "3_at": "TP53", "4_at": "A /// B", "5_at": "---", "6_at": "MYC"}
CHIP = frame(12, 6).set_axis(list(GENES), axis=1) + np.eye(6)[1]
READS = frame(10, 4, seed=1, prefix="r").set_axis(["MYC", "TP53", "ESR1", "A"], axis=1)


@pytest.fixture
def files(tmp_path):
    chip = save_study(tmp_path, "chip", CHIP, status=(CHIP["2_at"] > CHIP["2_at"].median()).astype(int))
    reads = save_study(tmp_path, "reads", READS, status=(READS["ESR1"] > READS["ESR1"].median()).astype(int))
    return *zip(chip, reads, strict=True), save(
        tmp_path / "genes.tsv", [["probe", "symbol"], *map(list, GENES.items())]
    )


def test_a_gene_takes_its_probe_of_the_highest_mean(files):
    paths, sheets, annotation = files
    data = load_dataset(paths, DataOptions(sheets, "status", by_gene=annotation))
    assert data.X.columns.tolist() == ["ESR1", "TP53", "MYC"]
    np.testing.assert_array_equal(data.X, np.vstack([CHIP[["2_at", "3_at", "6_at"]], READS[data.X.columns]]))


def test_new_samples_take_the_stored_probe_whatever_their_means(files):
    paths, sheets, annotation = files
    data = load_dataset(paths, DataOptions(sheets, "status", by_gene=annotation, recipe=Recipe(min_sd=0)))
    stored = Preparation.from_dict(json.loads(json.dumps(data.preparation.restrict(["ESR1"]).to_dict())))
    assert stored.apply(CHIP.assign(**{"1_at": 12.0}))["ESR1"].tolist() == CHIP["2_at"].tolist()
    assert stored.apply(READS)["ESR1"].tolist() == READS["ESR1"].tolist()


def test_annotations_go_with_their_files_when_platforms_share_ids(tmp_path):
    X = frame(3, 2).set_axis(["1", "2"], axis=1)
    paths = [save_study(tmp_path, name, X.add_prefix(name, axis=0))[0] for name in "abc"]
    tables = [save(tmp_path / f"{a}.csv", f"id,symbol\n1,{a}\n2,{b}\n") for a, b in ("AB", "BA")]
    data = load_dataset(paths[:2], DataOptions(by_gene=tables))
    assert data.X["A"].tolist() == [*X["1"], *X["2"]]
    with pytest.raises(InputError, match="both annotate"):
        load_dataset(paths, DataOptions(by_gene=tables))
    with pytest.raises(InputError, match="several training platforms"):
        data.preparation.apply(X)


def test_a_poor_merge_names_its_likely_cause(files, tmp_path):
    paths, _, annotation = files
    with pytest.raises(InputError, match=r"Affymetrix probesets.*gene symbols.*`by_gene=`"):
        load_dataset(paths)
    few = save_study(tmp_path, "few", READS.rename(columns={"A": "1_at"}))[0]
    with pytest.warns(FastbvsWarning, match=r"Only 1 feature in common.*different platforms"):
        load_dataset([paths[0], few])
    with pytest.raises(InputError, match="annotates none of the files"):
        load_dataset(paths, DataOptions(by_gene=[annotation, save(tmp_path / "x.csv", "id,symbol\nq,Q\n")]))


def test_versions_of_ids_do_not_part_two_studies(tmp_path, notes):
    names = [[f"ENSG0000000000{j}.{version}" for j in range(3)] for version in (1, 12)]
    paths = [
        save_study(tmp_path, p, frame(2, 3, prefix=p).set_axis(n, axis=1))[0]
        for p, n in zip("ab", names, strict=True)
    ]
    assert load_dataset(paths).X.columns.tolist() == names[0]
    assert "3 ids matched one to one" in notes.text


def test_a_model_of_a_prepared_merge_predicts_either_platform(files, cli, tmp_path):
    warnings.simplefilter("ignore", FastbvsWarning)  # the run is short
    paths, sheets, annotation = files
    given = ["--samples", sheets[0], "--samples", sheets[1], "--outcome", "status", "--by-gene", annotation]
    assert cli("prepare", *paths, *given, "-o", tmp_path / "merged").code == 0
    short = ["--size", 1, "--draws", 100, "--burn-in", 100, "--chains", 1, "--seed", 1]
    cli(
        "run", tmp_path / "merged" / "train.tsv.gz", "--outcome", "outcome", *short, "-o", tmp_path / "run.h5"
    )
    tables = []
    for name, inputs in {"raw": paths, "merged": [tmp_path / "merged" / "train.tsv.gz"]}.items():
        assert cli("predict", tmp_path / "run.h5", *inputs, "-o", tmp_path / f"{name}.out").code == 0
        tables.append(pd.read_csv(tmp_path / f"{name}.out", sep="\t"))
    pd.testing.assert_frame_equal(*tables)
