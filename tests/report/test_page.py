import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.analysis import markers
from fastbvs.prediction.classifier import fit_classifier
from fastbvs.report.page import render_report, write_report
from fastbvs.report.words.methods import method_paragraphs
from fastbvs.trace.trace import whole_trace
from tests.prediction.judged import judged


class Page(HTMLParser):
    """The tags, the text, and the text of each picture, which must be well-formed XML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", {}
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.text += " " * (tag in ("td", "th"))
        attributes = dict(attributes)
        assert "href" not in attributes
        if "src" in attributes:
            kind, data = attributes["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            self.pictures[attributes["alt"]] = "".join(
                ElementTree.fromstring(base64.b64decode(data)).itertext()
            )

    def handle_data(self, data):
        self.text += data


@pytest.mark.filterwarnings("error", "ignore:'.*deprecated.* use '")  # pyparsing, of an old matplotlib
def test_the_whole_report_keeps_names_as_text(toy):
    before = dict(dict.items(matplotlib.rcParams))
    classifier = fit_classifier(toy.trace, top=2)
    validation = judged("new", [0, 0, 1, 1], crossed=False, stepwise=[0.05, 0.4, 0.35, 0.95])
    validation = replace(validation, outcome=replace(validation.outcome, labels=toy.trace.design.labels))
    genes = pd.Series({"_first": "<em>G</em>"})
    page = Page(
        render_report(
            toy.trace, classifier=classifier, cross_validation=validation, genes=genes, title="<hr>"
        )
    )
    assert dict(dict.items(matplotlib.rcParams)) == before
    assert not page.tags & {"script", "link", "i", "u", "em", "hr"}
    assert all(name in page.text for name in toy.names)
    assert toy.names[1] in page.pictures["Inclusion probabilities"]
    assert toy.names[1] in page.pictures["Volcano plot"]
    assert all(toy.groups[1] in page.pictures[title] for title in ("Heat map", "Forest plot"))
    third = toy.trace.summary().iloc[2]
    in_order = [
        f"above the widest gap: <em>G</em> (_first), {toy.names[1]}",
        f"_first {markers(toy.trace)['log_fold_change']['_first']:#.3g}",
        f"{third.name} {third['pip']:.3f} {third['mcse']:.4f}",
        "all 4 0.750",
        "undetermined samples number 2, and 0 of the others",
        f"_first {classifier.fit.coefficients['_first']:#.3g}",
        f"_low 80 {toy.y[::2].sum()} {80 - toy.y[::2].sum()}",
        "seed 1, in 2 chains of 200 draws after 100",
        f"numpy {np.__version__}",
        "Diagnostics of the sampler",
    ]
    places = [page.text.index(text) for text in in_order]
    assert places == sorted(places)


def test_one_ungrouped_chain_of_variable_size(toy):
    model = fastbvs.Model(size=fastbvs.Bernoulli(0.1), c=fastbvs.HyperG())
    trace = toy.run(groups=None, chains=1, model=model)
    page = Page(render_report(trace))
    assert "Half against half" in page.pictures
    assert {"size", "c"} <= set(page.pictures["Draws"].split())
    assert f"holds {trace.draws('model_size').mean():.1f} features on average" in page.text
    assert "not grouped" in page.text
    assert "Bernoulli(0.1), capped at 12. The coefficients had a g-prior with c ~ HyperG(3)" in page.text


def test_many_levels_and_a_single_draw(toy):
    page = Page(render_report(toy.run(groups=np.arange(160) // 2, draws=1)))
    assert "has 80 levels. They may be people" in page.text
    assert "Effects of group" not in page.pictures
    assert "Not converged" in page.text


@pytest.mark.parametrize(("draws", "message"), [(0, "No draws yet"), (3, "not finished")])
def test_an_unfinished_run_says_so(toy, draws, message):
    source = toy.run(groups=None)._source
    source.finished = False
    html = render_report(whole_trace(source, draws))
    assert 'class="notice unfinished"' in html
    assert message in html
    assert ("<img" in html) == (draws > 0)


def test_a_model_that_stays_empty(toy):
    X = toy.X.iloc[:, 4:]
    model = fastbvs.Model(size=fastbvs.Bernoulli(1e-12))
    trace = fastbvs.sample(X, toy.y, model=model, draws=30, burn_in=200, seed=1, progress=False)
    assert "No draw holds any feature" in render_report(trace)


def test_new_samples_of_one_class_have_no_roc_curve(toy):
    new = judged("new", [1, 1], crossed=False, average=[0.2, 0.95])
    page = Page(render_report(toy.run(groups=None, draws=1), cross_validation=new))
    assert "samples number 1, and 0 of the others" in page.text
    assert "ROC curve" not in page.pictures


def test_a_classifier_of_other_data_is_refused(toy):
    with pytest.raises(fastbvs.InputError, match="other data"):
        render_report(toy.trace, classifier=replace(fit_classifier(toy.trace), candidates={"other": 0}))


@pytest.fixture(scope="module")
def signature(toy):
    return fastbvs.fit_signature(toy.trace, one_sample=False)


def test_a_signature_with_its_curve_and_validation_by_study(toy, signature, tmp_path):
    p = np.where(toy.y, 0.8, 0.3)
    held_out = judged(toy.groups, toy.y, toy.groups.to_frame(), average=p, signature=1 - p)
    write_report(
        tmp_path / "a.html", toy.trace, signature=signature, cross_validation=held_out, notes=["Why."]
    )
    page = Page((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "i", "u"}
    assert f"chosen: {signature.size}" in page.pictures["Size curve"]
    assert toy.groups[1] in page.pictures["AUC by study"]
    assert "model average" in page.pictures["Calibration"]
    loss = -np.log(np.where(toy.y, 0.8, 0.7)[::2]).mean()
    in_order = [
        *held_out.sentences(),
        f"_first {signature.coefficients['_first']:+#.4g}",
        "_low 80 0.000",
        "_low 80 1.000",
        f"0 {loss:.3f}",
        "leaving out each of 2 studies",
        "Why.",
    ]
    places = [page.text.index(text) for text in in_order]
    assert places == sorted(places)
    with pytest.raises(fastbvs.InputError, match="force=True"):
        write_report(tmp_path / "a.html", toy.trace)
    with pytest.raises(fastbvs.InputError, match="other data"):
        render_report(toy.run(groups=None, draws=1), signature=signature)


def test_credible_sets_covariates_and_a_gene_of_one_study(toy):
    rng, first = np.random.default_rng(1), toy.groups == "_low"
    X = toy.X.assign(copy=toy.X["_first"], lone=3 * toy.y * first + rng.normal(size=160))
    age = pd.DataFrame({"<i>`age`": rng.normal(size=160)})
    model = fastbvs.Model(fastbvs.BetaBinomial())
    trace = fastbvs.sample(X, toy.y, toy.groups, age, model=model, draws=200, seed=1, progress=False)
    page = Page(render_report(trace))
    assert re.search(r"(_first, copy|copy, _first) 2 (1\.000|0\.9\d\d) 1\.00", page.text)
    assert "lone works only in _low." in page.text
    assert f"<i>`age` {trace.covariate_effects()['mean'].iloc[0]:#.3g}" in page.text


def test_the_methods_describe_the_background(toy):
    trace = toy.run(model=fastbvs.Model.recommended(), draws=20)
    page = Page(render_report(trace))
    assert "variance of the background" in page.pictures["Draws"]
    assert all(
        words in page.text for words in ("recommended model of", "12 principal components", "HalfT(3, 1)")
    )
    other, *_ = method_paragraphs(
        toy.run(model=fastbvs.Model.recommended(background=fastbvs.Background(3)), draws=1)
    )
    assert "3 principal components" in other
    assert "recommended" not in other
    assert "background" not in " ".join(method_paragraphs(toy.trace))
