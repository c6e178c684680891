"""Typeset mathematics as MathML when the site is built, so that reading it needs no script or network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def as_mathml(tex: str, block: bool) -> str:
    if re.search(r"frac\s*\d", tex):
        raise MathError("A fraction needs braces, since 12 would be read as one number")
    return tex2mathml(tex, as_block=block)


def typeset(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    try:
        writer.body.append(as_mathml(node.astext(), isinstance(node, nodes.math_block)))
    except MathError as error:
        logging.getLogger(__name__).warning("%s in %r", error, node.astext(), location=node)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
