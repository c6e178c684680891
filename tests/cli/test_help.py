import re
import shlex

import pytest
import typer.main

from fastbvs.cli import COMMANDS, build_app
from fastbvs.cli.help import EXAMPLES

PARSERS = typer.main.get_command(build_app()).commands


def sections(text):
    """The flags or commands under each heading."""
    parts = re.findall(r"^╭─ (.+?) ─+╮\n((?:│.*\n)+)", text, re.MULTILINE)
    return {title: re.findall(r"^│ [* ]{0,3}([\w-]+)", body, re.MULTILINE) for title, body in parts}


def test_the_main_job_comes_first(cli):
    _, first, *_ = sections(cli("--help").out).items()
    assert first == ("The main job", ["discover", "calibrate", "predict"])


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_listed_once_and_the_examples_parse(cli, name):
    listed = [flag for flags in sections(cli(name, "--help").out).values() for flag in flags]
    flags = [item.opts[0] for item in PARSERS[name].params if item.opts[0].startswith("--")]
    assert sorted(flag for flag in listed if flag.startswith("--")) == sorted([*flags, "--help"])
    for example in EXAMPLES[name]:
        command, *arguments = shlex.split(example)
        assert command == name
        PARSERS[name].make_context(name, arguments)


def test_a_flag_goes_by_what_it_means_in_its_command(cli):
    assert "--size" in sections(cli("run", "--help").out)["The model"]
    assert "--size" in sections(cli("signature", "--help").out)["Options"]
