"""Tables with several columns for each sample, of which one holds its values."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from fastbvs.data.formats.hints import Hints
from fastbvs.data.formats.numeric_rows import Layout
from fastbvs.data.formats.opening import file_stem
from fastbvs.data.text.headings import COMPANION, QUANTITIES
from fastbvs.data.text.labels import letters
from fastbvs.errors import note
from fastbvs.phrases import counted, listing


def one_column_a_sample(path: Path, layout: Layout, second: list[str], hints: Hints) -> Layout:
    """Narrow a layout that has features in its rows. `second` is a header under the first, or empty."""
    layout = _without_companions(path, layout, hints)
    names = [layout.header[at] for at in layout.numbers]
    if second and len(set(names)) < len(names):
        return _by_second_header(path, layout, second, hints)
    if all(letters(name) in QUANTITIES for name in names) and len(names) > 1:
        return _one_sample(path, layout, hints)
    return layout


def _by_second_header(path: Path, layout: Layout, second: list[str], hints: Hints) -> Layout:
    """MAGE-TAB repeats a sample's name, and says below it what each column holds."""
    kinds = list(dict.fromkeys(second[at] for at in layout.numbers))
    kinds.sort(key=lambda kind: bool(COMPANION.search(kind)))
    kind, layer = hints.choose_layer(path, kinds)
    return replace(layout, numbers=[at for at in layout.numbers if second[at] == kind], layer=layer)


def _one_sample(path: Path, layout: Layout, hints: Hints) -> Layout:
    places = {layout.header[at]: at for at in layout.numbers}
    kind, layer = hints.choose_layer(path, sorted(places, key=lambda name: QUANTITIES.index(letters(name))))
    header = list(layout.header)
    header[places[kind]] = sample = sample_of(path)
    note(f"{path} holds one sample, which is called {sample!r}.")
    return replace(layout, header=header, numbers=[places[kind]], layer=layer)


def sample_of(path: Path) -> str:
    """Salmon and kallisto give every sample's file one name, and the sample's name to its folder."""
    stem = file_stem(path)
    return path.resolve().parent.name if stem in ("quant", "quant.genes", "abundance") else stem


def _without_companions(path: Path, layout: Layout, hints: Hints) -> Layout:
    """Leave out the columns that come once with every sample: by their words, or as their heading repeats."""
    names = [layout.header[at] for at in layout.numbers]
    uses = Counter(names)
    extra = {name for name in uses if COMPANION.search(name)}
    single = sum(count == 1 for name, count in uses.items() if name not in extra)
    extra |= {name for name, count in uses.items() if count == single > 2}
    if extra and len(listed := hints.listed(names)) > 1:
        extra -= listed
    numbers = [at for at, name in zip(layout.numbers, names, strict=True) if name not in extra]
    if not 0 < len(numbers) <= 1.5 * (len(names) - len(numbers)):  # a few samples may lack theirs
        return layout
    left = listing((name for name in uses if name in extra), 3)
    note(
        f"{path}: {counted(len(names) - len(numbers), 'column')} beside the samples' values left out: {left}."
    )
    return replace(layout, numbers=numbers)
