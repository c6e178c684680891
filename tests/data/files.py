"""Small inputs that the tests write for themselves."""

from pathlib import Path

import numpy as np
import pandas as pd

R = Path(__file__).parent / "r"  # these R wrote
SAMPLES = ["01005", "S2", "S3", "Sé4"]
FEATURES = ["ESR1", "NA", "007", "GATA3", "TFF1"]
VALUES = np.array(
    [[1.5, -2.25, 3, 4.125], [0, 0.5, 7, 8], [9, 10.5, 11, 12], [1e-3, 2, 3.5, 4], [5, 6, 7.75, 14.5]]
).T
MATRIX = [
    ["gene", *SAMPLES],
    *([name, *(f"{value:g}" for value in column)] for name, column in zip(FEATURES, VALUES.T, strict=True)),
]
SHEET = [
    ["sample", "status", "site", "age"],
    ["01005", "case", "north", "61.5"],
    ["S2", "control", "north", "48"],
    ["S3", "control", "south", "70.25"],
    ["Sé4", "case", "south", "55"],
]


def text(rows, separator="\t", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def save(path, content, encoding="utf-8"):
    """Write bytes, text, or rows as TSV."""
    content = text(content) if isinstance(content, list) else content
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def transposed(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def assert_is_the_matrix(values):
    assert values.index.tolist() == SAMPLES
    assert values.columns.tolist() == FEATURES
    np.testing.assert_array_equal(values.to_numpy(), VALUES, strict=True)


def frame(samples, features, seed=0, mean=8.0, sd=1.0, prefix="s"):
    values = np.random.default_rng(seed).normal(mean, sd, (samples, features))
    return pd.DataFrame(values, [f"{prefix}{i}" for i in range(samples)], [f"g{j}" for j in range(features)])


def save_study(folder, name, X, **columns):
    """Write samples × features and a sheet, and return the two paths."""
    matrix, sheet = folder / f"{name}.tsv", folder / f"{name}_sheet.csv"
    X.T.rename_axis("gene").to_csv(matrix, sep="\t")
    pd.DataFrame(columns, X.index).rename_axis("sample").to_csv(sheet)
    return matrix, sheet


def series_matrix(accession, X, *characteristics):
    """The text of a GEO series matrix."""

    def line(key, cells):
        return "\t".join([key, *(f'"{cell}"' for cell in cells)])

    lines = [
        line("!Series_title", ['A "quoted" title, 5" long']),
        line("!Series_geo_accession", [accession]),
        "",
        line("!Sample_title", [f"tissue {i}" for i in range(len(X))]),
        line("!Sample_geo_accession", X.index),
        *(line("!Sample_characteristics_ch1", cells) for cells in characteristics),
        "!series_matrix_table_begin",
        line('"ID_REF"', X.index),
        *("\t".join([f'"{name}"', *("null" if pd.isna(x) else repr(x) for x in X[name])]) for name in X),
        "!series_matrix_table_end",
    ]
    return "\n".join(lines) + "\n"
