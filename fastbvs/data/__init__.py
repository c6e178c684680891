"""Reading, merging and preparing expression data, and writing tables."""

from fastbvs.data.dataset import Dataset, load_dataset
from fastbvs.data.options import DataOptions
from fastbvs.data.output import check_output, create_output, write_table
from fastbvs.data.preprocessing.preparation import Preparation, Recipe
from fastbvs.data.samples.resampling import split_samples
from fastbvs.io.annotation import read_annotation, read_feature_values
from fastbvs.io.expression import Expression
from fastbvs.io.expression_file import read_expression
from fastbvs.io.sheet import read_sheet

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
