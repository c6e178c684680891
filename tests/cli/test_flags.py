import pytest

from fastbvs.report.words.flags import as_flags


@pytest.mark.parametrize(
    ("keyword", "flag"),
    [
        ("`counts=True`", "--counts"),
        ('`missing="drop"`', "--missing drop"),
        ("`log_offset=0`", "--log-offset 0"),
        ("`groups=`", "--group"),
        ("`standardize=False`", "--no-standardize"),
        ("`fastbvs resume`", "`fastbvs resume`"),
    ],
)
def test_a_keyword_is_shown_as_its_flag(keyword, flag):
    assert as_flags(f"Give {keyword}.") == f"Give {flag}."
