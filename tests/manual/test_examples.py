"""Follow each worked example, and the README, as a reader would."""

import re
import shutil
import subprocess
import warnings

import pytest

from tests.manual.pages import BREAST_DATA, EXAMPLES, README, Reader, needs_geo, pictures

# Digits differ between processors, so each page is held to the findings that its sentences speak of.
BEATS_CHANCE = r"The signature has .*\), better than chance"
FINDINGS = {
    README: [r"Higher in 'ER\+': GATA3", BEATS_CHANCE],
    EXAMPLES / "two-classes.md": [r"Higher in 'rheumatoid arthritis'", BEATS_CHANCE],
    EXAMPLES / "survival.md": [
        "relative_risk",
        "MYBL2",
        r"The (signature|model average) has .*\), better than chance",
        r"surviving\[60\]",
    ],
    EXAMPLES / "qpcr.md": [BEATS_CHANCE, "against the reference genes", r"probability +call +lower"],
    EXAMPLES / "subtypes.md": ["Class 'healthy'", BEATS_CHANCE],
    EXAMPLES / "paper-method.md": ["Not converged", "CW_rel of all 3 runs"],
    EXAMPLES / "python.md": [r"feature\nGATA3"],
    EXAMPLES / "r.md": [r"probability\[3\]"],
}


def has_reticulate():
    command = ["Rscript", "-e", "stopifnot(packageVersion('reticulate') >= '1.39')"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


@pytest.fixture(scope="module")
def breast(tmp_path_factory):
    """The folder that the page on the breast data leaves behind."""
    pytest.importorskip("SurvSet")
    reader = Reader(tmp_path_factory.mktemp("breast"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of that package's pickles
        assert reader.follow(BREAST_DATA) == BREAST_DATA.read_text(encoding="utf-8")
    return reader.folder


@pytest.mark.filterwarnings("default::fastbvs.FastbvsWarning")  # a page quotes the notes up to them
@pytest.mark.parametrize("page", FINDINGS, ids=lambda page: page.name)
def test_the_page_prints_what_it_speaks_of(page, request, tmp_path):
    if page.name == "r.md" and not has_reticulate():
        pytest.skip("R and reticulate 1.39 or later are not installed")
    if needs_geo(page):
        reader = Reader(tmp_path, request.getfixturevalue("public_data") / "formats")
    else:
        reader = Reader(shutil.copytree(request.getfixturevalue("breast"), tmp_path / "page"))
    for text in (page.read_text(encoding="utf-8"), reader.follow(page)):
        printed = re.sub(r"\n  +", " ", "\n".join(re.findall(r"```text\n(.*?)```", text, re.DOTALL)))
        assert [finding for finding in FINDINGS[page] if not re.search(finding, printed)] == []
    assert all(picture.exists() for picture in pictures(page))


def test_every_example_is_followed():
    assert set(EXAMPLES.glob("*.md")) == {*FINDINGS, BREAST_DATA} - {README}
