"""Six classic data sets, against their fits by the R package lme4."""

import numpy as np
import pandas as pd
import pytest

from fastbvs.prediction.classical import fit_probit_mixed


def dummies(column):
    return pd.get_dummies(column, drop_first=True)


def read_model(folder, name):
    """X, y and groups, with the columns in the order of the reference's terms."""
    d = pd.read_csv(folder / "glmm" / f"{name}.csv")
    if name == "turtles":
        return d[["x"]], d.y, d.clutch
    if name == "cbpp":
        animals = d.loc[d.index.repeat(d["size"])]
        return dummies(animals.period), animals.groupby(level=0).cumcount() < animals.incidence, animals.herd
    if name == "bacteria":
        return dummies(d.trt).assign(late=d.week > 2), d.y == "y", d.ID
    if name == "toenail":
        treated = d.treatment == "terbinafine"
        X = pd.DataFrame({"treated": treated, "time": d.time, "both": treated * d.time})
        return X, d.outcome == "moderate or severe", d.patientID
    if name == "contraception":
        return pd.concat([dummies(d.urban), d.age, dummies(d.livch)], axis=1), d.use == "Y", d.district
    return d[["age", "smoke"]].assign(both=d.age * d.smoke), d.resp, d.id


@pytest.mark.parametrize("name", ["turtles", "cbpp", "bacteria", "toenail", "contraception", "ohio"])
def test_the_fit_agrees_with_lme4(public_data, name):
    reference = pd.read_csv(public_data / "glmm" / "probit_fits_lme4.csv").query("data == @name")
    fit = fit_probit_mixed(*read_model(public_data, name))
    np.testing.assert_allclose([*fit.coefficients, fit.group_sd], reference.estimate, atol=0.002, rtol=0)
    np.testing.assert_allclose(fit.standard_errors, reference.se[:-1], rtol=0.02)
