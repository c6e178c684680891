"""Where things are in a trace file. docs/trace-format.md describes it for other readers.

The file is also netCDF-4: every axis of every dataset has a dimension scale, so xarray and ArviZ open it.
"""

import json
from itertools import pairwise
from typing import Any

import h5py
import msgspec
import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.model.components import Components
from fastbvs.model.covariates import CovariateCoding
from fastbvs.model.design import Design
from fastbvs.model.features import Scaling, pieces
from fastbvs.model.groupings import Grouping
from fastbvs.model.latent_scale import LearnedScale
from fastbvs.outcomes import restore_outcome

FORMAT, FORMAT_VERSION = "fastbvs-trace", 4

# Each variable's group, and its axes after chain and draw.
VARIABLES = {
    "selected": ("posterior", ("slot",)),
    "beta": ("posterior", ("slot",)),
    "model_size": ("posterior", ()),
    "c": ("posterior", ()),
    "intercept": ("posterior", ()),
    "covariate_effects": ("posterior", ("covariate",)),
    "random_effects": ("posterior", ("level",)),
    "variance": ("posterior", ("grouping",)),
    "covariance": ("posterior", ("level", "other_level")),
    "background_effects": ("posterior", ("component",)),
    "background_variance": ("posterior", ()),
    "background_share": ("posterior", ()),
    "sigma": ("posterior", ()),
    "cutpoints": ("posterior", ("cutpoint",)),
    "total_log_likelihood": ("sample_stats", ()),
    "acceptance_rate": ("sample_stats", ()),
}
COMPONENTS = {
    "scores": ("sample", "component"),
    "loadings": ("active", "component"),
    "offsets": ("level", "component"),
    "mean": ("component",),
}
OUTCOME_ARRAYS = ("y", "event")
FINISHED, SLOT, FILE_BYTES, FIRST_CHAIN = range(4)  # entries of run/progress


def variable_path(name: str) -> str:
    return f"{VARIABLES[name][0]}/{name}"


def axis_labels(design: Design, capacity: int) -> dict[str, list[Any]]:
    return {
        "slot": list(range(capacity)),
        "covariate": design.coding.names,
        "level": design.levels,
        "other_level": design.levels,
        "component": list(range(design.rank)),
        "cutpoint": [f"{lower}|{upper}" for lower, upper in pairwise(design.labels)],
        "grouping": [grouping.name for grouping in design.groupings],
    }


def add_axis(group: h5py.Group, name: str, labels: Any, **options: Any) -> None:
    is_text = len(labels) > 0 and isinstance(labels[0], str)
    data = np.array(labels, dtype=h5py.string_dtype() if is_text else np.int64)
    group.create_dataset(name, data=data, **options).make_scale(name)


def add_dataset(group: h5py.Group, name: str, axes: tuple[str, ...], **options: Any) -> h5py.Dataset:
    """Create a dataset on named axes. An axis that the group lacks is made, without labels."""
    dataset = group.create_dataset(name, **options)
    for position, (axis, length) in enumerate(zip(axes, dataset.shape, strict=True)):
        if axis not in group:
            title = f"This is a netCDF dimension but not a netCDF variable.{length:10d}"
            group.create_dataset(axis, (length,), np.int8).make_scale(title)
        dataset.dims[position].attach_scale(group[axis])
    return dataset


def write_data(
    file: h5py.File, design: Design, columns: np.ndarray, preparation: dict[str, Any] | None
) -> None:
    """Store all that a resumed run or a classifier needs of the data."""
    group, n = file.create_group("constant_data"), len(design.y)
    add_axis(group, "feature", design.features)
    add_axis(group, "sample", design.samples)
    add_axis(group, "active", design.scaling.active)
    stored = add_dataset(group, "columns", ("active", "sample"), shape=(len(columns), n), dtype=np.float32)
    for part in pieces(len(columns), n // 16):
        stored[part] = columns[part, :n]
    entries = design.z.tocoo()
    arrays = {
        "centre": (("active",), design.scaling.centre),
        "length": (("active",), design.scaling.length),
        **{name: (("sample",), array) for name, array in design.outcome.arrays().items()},
        "covariates": (("sample", "covariate"), design.covariates),
        "z_sample": (("z_entry",), entries.row),
        "z_level": (("z_entry",), entries.col),
        "z_value": (("z_entry",), entries.data),
        "preparation": (("json_byte",), np.frombuffer(msgspec.json.encode(preparation), np.uint8)),
    }
    if design.learned:
        arrays["latent"] = ("sample",), design.learned.latent
        arrays["knots"] = ("knot_axis", "knot"), design.learned.knots
    if design.taken_off is not None:
        cells = design.taken_off.tocoo()
        parts = {"sample": cells.row, "feature": cells.col, "amount": cells.data}
        arrays |= {f"tamed_{name}": (("tamed_cell",), array) for name, array in parts.items()}
    if design.unshared is not None:
        add_axis(group, "unshared_feature", design.unshared.columns)
        arrays["unshared"] = ("unshared_feature", "sample"), design.unshared.to_numpy().T
    if design.background:
        arrays |= {
            f"background_{name}": (axes, getattr(design.background, name))
            for name, axes in COMPONENTS.items()
        }
    for name, (axes, array) in arrays.items():
        if array.size:
            add_dataset(group, name, axes, data=array)
    described = {
        **design.outcome.description(),
        "name": design.outcome_name,
        "covariates": design.coding.levels,
    }
    group.attrs["design"] = json.dumps(described | {"groupings": [vars(item) for item in design.groupings]})


def _read_components(group: h5py.Group) -> Components | None:
    if "background_scores" not in group:
        return None
    no_levels = np.zeros((0, len(group["background_mean"])))
    return Components(**{name: group.get(f"background_{name}", no_levels)[:] for name in COMPONENTS})


def read_design(file: h5py.File) -> Design:
    group = file["constant_data"]
    described, n = json.loads(group.attrs["design"]), len(group["y"])
    groupings = [Grouping(**item) for item in described["groupings"]]
    shape = (n, sum(len(grouping.levels) for grouping in groupings))
    z = (group["z_value"][:], (group["z_sample"][:], group["z_level"][:])) if "z_value" in group else shape
    features, samples = (pd.Index(group[axis].asstr()[:], dtype=object) for axis in ("feature", "sample"))
    taken_off = unshared = None
    if "tamed_amount" in group:
        cells = group["tamed_amount"][:], (group["tamed_sample"][:], group["tamed_feature"][:])
        taken_off = sparse.csc_array(cells, shape=(n, len(features)))
    if "unshared" in group:
        names = pd.Index(group["unshared_feature"].asstr()[:], dtype=object)
        unshared = pd.DataFrame(group["unshared"][:].T, samples, names, copy=False)
    return Design(
        features=features,
        samples=samples,
        taken_off=taken_off,
        unshared=unshared,
        outcome_name=described.get("name", "outcome"),
        scaling=Scaling(group["active"][:], group["centre"][:], group["length"][:]),
        outcome=restore_outcome(
            described, {name: group[name][:] for name in OUTCOME_ARRAYS if name in group}
        ),
        coding=CovariateCoding(described["covariates"]),
        covariates=group["covariates"][:] if "covariates" in group else np.zeros((n, 0)),
        groupings=groupings,
        z=sparse.csc_array(z, shape=shape),
        background=_read_components(group),
        learned=LearnedScale(group["latent"][:], group["knots"][:]) if "knots" in group else None,
    )
