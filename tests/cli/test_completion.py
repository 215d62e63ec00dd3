import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from chainsched.cli.main import main
from tests.cli.commands import run


def test_bash_completes_commands_and_values():
    script = """
        source <(chainsched completion bash)
        try() {
            COMPREPLY=() COMP_WORDS=(chainsched "$@") COMP_CWORD=$#
            _chainsched_completion chainsched
            echo "${COMPREPLY[*]}"
        }
        try ex; try explain --policy onl
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, check=True)
    assert result.stdout.decode().splitlines() == ["explain", "online online-plus"]


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_each_shell_gets_its_own_script(shell):
    assert f"_CHAINSCHED_COMPLETE={shell}_complete" in run("completion", shell).stdout


def test_a_misspelt_command_suggests_the_right_one():
    assert "Did you mean 'explain'?" in run("explian").stderr


@pytest.mark.parametrize("command", ["plan", "explain", "topology"])
def test_the_examples_in_the_help_use_options_that_exist(command):
    lines = run(command, "--help").stdout.partition("Examples:")[2].splitlines()
    examples = [part for line in lines for part in line.split("|") if f"chainsched {command} " in part]
    assert len(examples) >= 2
    for example in examples:
        context = main.get_command(None, command).make_context(command, shlex.split(example.partition(">")[0])[2:])
        assert context.args == []
