"""A plot as a picture of the report."""

import base64
from xml.etree import ElementTree

import pytest

from fastbvs.report.figures import picture

SVG = "{http://www.w3.org/2000/svg}"


@pytest.mark.parametrize("corner", [(0.3, 1.1), (0.3, -0.3), (1.1, 0.5), (-0.6, 0.5)])
def test_a_legend_outside_the_axes_keeps_its_lines_and_points(corner):
    def plot(ax):
        ax.plot([0, 1], "o-", label="high risk")
        ax.legend(loc=corner, frameon=False)

    svg = base64.b64decode(picture("", "", plot).address.partition(",")[2])
    legend = ElementTree.fromstring(svg).find(".//*[@id='legend_1']")
    assert "L" in legend.find(f".//{SVG}path").get("d", "")
    assert legend.find(f".//{SVG}use") is not None
