"""Reading, merging and preparing expression data, and writing tables."""

from fastbvs.data.dataset import Dataset, load_dataset
from fastbvs.data.features.annotation import read_annotation, read_feature_values
from fastbvs.data.features.expression_file import read_expression
from fastbvs.data.formats.expression import Expression
from fastbvs.data.options import DataOptions
from fastbvs.data.output import check_output, create_output, write_table
from fastbvs.data.preprocessing.preparation import Preparation, Recipe
from fastbvs.data.samples.sheet import read_sheet
from fastbvs.data.samples.train_test_split import split_samples

__all__ = [
    "DataOptions",
    "Dataset",
    "Expression",
    "Preparation",
    "Recipe",
    "check_output",
    "create_output",
    "load_dataset",
    "read_annotation",
    "read_expression",
    "read_feature_values",
    "read_sheet",
    "split_samples",
    "write_table",
]
