"""The directive `commands`: a section for each command, from the help that the command itself prints."""

from collections.abc import Iterator

import typer.main
from docstrings import as_rst, escaped
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from typer.core import TyperCommand

from fastbvs.cli import build_app
from fastbvs.cli.help import COMMAND_SUBJECTS, EXAMPLES


def heading(title: str, rule: str) -> list[str]:
    return [title, rule * len(title), ""]


def options_by_subject(command: TyperCommand) -> dict[str, list[tuple[str, str]]]:
    """Under the title of each panel of the help, the options as they are typed, and what they mean."""
    context = command.context_class(command)
    panels: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
    for parameter in command.params:
        usual = "Options" if parameter.param_type_name == "option" else "Arguments"
        panels.setdefault(parameter.rich_help_panel or usual, []).append(parameter.get_help_record(context))
    return panels


def describe(name: str, command: TyperCommand) -> Iterator[str]:
    yield from heading(f"fastbvs {name}", "~")
    yield from as_rst((command.help or "").splitlines())
    yield from ("", ".. code:: sh", "", *(f"   fastbvs {line}" for line in EXAMPLES[name]), "")
    for title, rows in options_by_subject(command).items():
        if rows:
            yield from (f".. rubric:: {title}", "", ".. rst-class:: command-options", "")
        for option, meaning in rows:
            yield from (f"``{option}``", f"   {escaped(meaning)}", "")


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        commands, lines = typer.main.get_command(build_app()).commands, []
        for subject, names in COMMAND_SUBJECTS.items():
            lines += heading(subject, "-")
            lines += [line for name in names for line in describe(name, commands[name])]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def setup(app: Sphinx) -> None:
    app.add_directive("commands", Commands)
