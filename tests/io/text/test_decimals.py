"""The quick parser must give the very bits that `float` gives."""

import numpy as np
import pytest

from fastbvs.io.text.numbers import parse_decimals

PLAIN = ["1.5"] * 4


def assert_as_float(cells):
    assert parse_decimals("\t".join(cells), found := np.empty(len(cells)))
    assert found.tobytes() == np.array(list(map(float, cells))).tobytes()


@pytest.mark.parametrize("form", ["{:.0f}", "{:.4f}", "{:.6g}", "{:.15g}", "{!r}", "{:.12f}"])
def test_numbers_as_programs_write_them(form):
    rng = np.random.default_rng(0)
    assert_as_float(
        list(map(form.format, (rng.normal(size=20_000) * 10 ** rng.uniform(-2, 6, 20_000)).tolist()))
    )


def test_numbers_at_or_beside_a_tie_between_two_doubles():
    cells = []
    for places in range(3):
        for step in range(1, 400, 2):
            tie = (2**53 + step) * 5**places  # halfway between two doubles, once the point is put in
            texts = (str(tie + offset) for offset in (-1, 0, 1))
            cells += [f"{text[: len(text) - places]}.{text[len(text) - places :]}" for text in texts]
    assert_as_float(cells)


@pytest.mark.parametrize("cell", ["-0", "-.5", "5.", "007", "+1", " 2 ", "1e-5", "-inf", "nan", "9" * 30])
def test_unusual_numbers(cell):
    assert_as_float([cell, *PLAIN, cell, *PLAIN, cell])


@pytest.mark.parametrize(
    "cell", ["", "-", ".", "..", "-.", "1-2", "--1", "1.2.3", ".-1", "1 2", "1,5", "NA", "1:"]
)
def test_what_is_no_number_is_refused(cell):
    with pytest.raises(ValueError, match=r"no digit|could not convert"):
        parse_decimals("\t".join([*PLAIN, cell]), np.empty(5))
