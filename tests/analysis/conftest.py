from dataclasses import replace

import numpy as np
import pytest

from fastbvs.trace.trace import whole_trace


@pytest.fixture(scope="package")
def invent():
    """A run's data and settings with made-up draws: subsets of names, and values of other variables."""

    def make(trace, subsets, **variables):
        source, count = trace._source, len(subsets)
        block = {
            name: np.resize(value, (count, *value.shape[1:])) for name, value in source.blocks[0][0].items()
        }
        block["selected"] = np.full_like(block["selected"], -1)
        places = {name: place for place, name in enumerate(trace.features)}
        for row, subset in zip(block["selected"], subsets, strict=True):
            row[: len(subset)] = sorted(places[name] for name in subset)
        block["model_size"] = (block["selected"] >= 0).sum(axis=1)
        block |= variables
        parts = [{name: value[k : k + 301] for name, value in block.items()} for k in range(0, count, 301)]
        return whole_trace(replace(source, header=replace(source.header, chains=1), blocks={0: parts}))

    return make
