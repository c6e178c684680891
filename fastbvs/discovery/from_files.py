"""`discover` on expression files, as the command calls it."""

from pathlib import Path

from fastbvs.data import DataOptions, read_annotation
from fastbvs.data.dataset import Paths, load_raw
from fastbvs.discovery.decisions import Settings
from fastbvs.discovery.folder import check_folder
from fastbvs.discovery.result import Discovery
from fastbvs.discovery.stages import Knowledge, Source, carry_out
from fastbvs.errors import InputError
from fastbvs.io.gene_sets import GeneSets, read_gene_sets
from fastbvs.prediction.validation.gene_lists import GeneLists, read_gene_lists
from fastbvs.sampling.run.cluster import Client
from fastbvs.sampling.run.execute import Execution


def discover(
    paths: Paths,
    options: DataOptions,
    out: str | Path,
    settings: Settings | None = None,
    *,
    annotation: str | Path | None = None,
    gene_sets: GeneSets | None = None,
    compare: GeneLists = (),
    workers: int | None = None,
    client: Client | None = None,
    force: bool = False,
    progress: bool = True,
) -> Discovery:
    """Prepare the files, run the model, make a signature, validate both, and write `out`.

    The same call goes on after an interruption. A folder made from other data or settings is refused, unless
    `force` starts again. `annotation` is a table of features and their genes, and `gene_sets` are tested as
    pathways. `compare` are published gene lists, which are judged beside the signature.
    """
    if not options.has_outcome:
        raise InputError(
            "Name the outcome's column with `outcomes=`, or a survival time with `times=` and `events=`."
        )
    files = [paths] if isinstance(paths, str | Path) else list(paths)
    check_folder(Path(out), [*files, *options.sheets, *options.by_gene, options.features, annotation])
    return carry_out(
        Source(lambda: load_raw(files, options, training=True), options.outcome_kind),
        settings or Settings(),
        Knowledge(
            None if annotation is None else read_annotation(annotation),
            None if gene_sets is None else read_gene_sets(gene_sets, options.encoding),
            read_gene_lists(compare, options.encoding),
        ),
        Execution(out, force, workers, client, progress),
    )
