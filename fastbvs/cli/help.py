"""The subjects under which `--help` lists commands and options, and an example of each command."""

from functools import partial

from typer import Option

# An option that is declared with one of these is listed under its subject. The others come first.
sample_option = partial(Option, rich_help_panel="The samples and their outcome")
preparation_option = partial(Option, rich_help_panel="Preparing the values")
file_option = partial(Option, rich_help_panel="Reading the files")
model_option = partial(Option, rich_help_panel="The model")
sampler_option = partial(Option, rich_help_panel="The sampler")
running_option = partial(Option, rich_help_panel="Running")

COMMAND_SUBJECTS = {
    "The main job": ["discover", "calibrate", "predict"],
    "One step at a time": ["prepare", "run", "resume", "signature", "validate"],
    "Reading a run": ["summary", "report", "export", "stability"],
    "The paper's method and experiments": ["fit", "study", "compare", "simulate", "demo"],
}
_DATA = "expression.tsv --samples samples.csv --outcome status --group study"
EXAMPLES = {
    "discover": [
        f"discover {_DATA} --positive case -o results",
        "discover expression.tsv --samples samples.csv --time months --event death -o results",
    ],
    "calibrate": [
        "calibrate results/signature.json known.tsv --samples known.csv --outcome status --ct -o lab.json"
    ],
    "predict": ["predict results/signature.json new_patient.tsv", "predict lab.json patient.tsv --ct"],
    "prepare": [f"prepare {_DATA} --log2 -o prepared"],
    "run": [f"run {_DATA} --model recommended -o run.h5"],
    "resume": ["resume run.h5 --precision 0.005"],
    "signature": ["signature run.h5 --size 10 -o signature.json"],
    "validate": [f"validate {_DATA} --model recommended"],
    "summary": ["summary run.h5 --annotation genes.tsv"],
    "report": ["report run.h5 -o report.html"],
    "export": ["export run.h5 --table sets -o sets.tsv"],
    "stability": ["stability first.h5 second.h5 --top 10"],
    "fit": ["fit run.h5 --top 10 -o model.json"],
    "study": [f"study {_DATA} -o runs"],
    "compare": ["compare --seeds 5"],
    "simulate": ["simulate realistic --samples 300 --features 5000 -o data"],
    "demo": ["demo --samples 200 --features 2000"],
}


def examples(lines: list[str]) -> str:
    """The end of a help page. Each example is a paragraph, so that it starts a line."""
    title = "Examples:" if len(lines) > 1 else "Example:"
    return "\n\n".join([title, *(f"fastbvs {line}" for line in lines)])
