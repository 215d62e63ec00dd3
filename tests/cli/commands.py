"""Running the command line in the test's own process."""

import json
from pathlib import Path

from click.testing import CliRunner

from chainsched.cli.main import main
from chainsched.manifests.yamltext import write_yaml

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(*arguments, objects=(), stdin=None):
    text = "---\n".join(map(write_yaml, objects)) if stdin is None else stdin
    return CliRunner().invoke(main, list(map(str, arguments)), text, catch_exceptions=False)


def data_of(*arguments, **inputs):
    result = run(*arguments, "-o", "json", **inputs)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)
