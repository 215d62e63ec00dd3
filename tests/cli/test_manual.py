"""The pages on the command line and on functions say what the program does."""

import os
import re
import shlex
from pathlib import Path

import pytest
import yaml

from chainsched.manifests import building
from tests.cli.commands import EXAMPLES, data_of, run
from tests.harness.builders import chain, node

DOCS = EXAMPLES.parent / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", ["cli.md", "functions.md"])
def test_the_commands_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    printed = []
    for line in "".join(blocks(page, "sh")).splitlines():
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command)
        if program == "printf":
            Path(target).write_text(arguments[0].replace("\\n", os.linesep))
            continue
        result = run(*arguments)
        assert (program, result.exit_code) == ("chainsched", 0), result.stderr
        printed += result.stdout.splitlines()
    assert printed
    assert set("".join(blocks(page, "text")).splitlines()) - {"..."} <= set(printed)


def test_the_function_on_the_page_requests_what_the_page_says():
    objects = [*map(yaml.safe_load, blocks("functions.md", "yaml")), node("a", cpu=1), chain("c", "nids", rate="120k")]
    (cpu,) = (each for each in data_of("plan", "-f", "-", objects=objects)["bottlenecks"] if each["resource"] == "cpu")
    assert cpu["used"] == "580m"


def test_the_page_lists_the_variables_that_pods_get():
    listed, given = (
        set(re.findall(r"CHAINSCHED_[A-Z]+", path.read_text("utf-8")))
        for path in (DOCS / "functions.md", Path(building.__file__))
    )
    assert listed == given
