"""The program as pip installs it, run from outside the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from localcluster.demo import CHECKOUT, project_crds
from localcluster.processes import free_address
from tests.cluster.steps import expect_place
from tests.harness.builders import chain, function, node


def output(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(folder):
    output(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, CHECKOUT)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    """A repository of the work tree as it is now, less what git ignores."""
    git = ["git", f"--git-dir={folder / '.git'}", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    output("git", "init", folder)
    output(*git, "-C", CHECKOUT, "--work-tree=.", "add", "--all")
    output(*git, "commit", "--no-verify", "--no-gpg-sign", "--message=All")
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_package_plans_prints_crds_and_runs(cluster, tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    python, program = home / "bin" / "python", home / "bin" / "chainsched"
    output(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", source(tmp_path / "source"))
    # The dependencies are borrowed, to save a minute. The editable install does not come with them.
    (site,) = home.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert output(python, "-c", "import chainsched; print(chainsched.__file__)").startswith(str(home))

    examples = shutil.copytree(CHECKOUT / "examples", tmp_path / "examples")
    assert json.loads(output(program, "plan", "-f", examples, "-o", "json"))["throughput"] == 720_000
    printed = output(program, "crds")
    assert all(path.read_text() in printed for path in project_crds())

    cluster.apply(node("n"), function("f"), chain("one", "f"))
    flags = [f"--kubeconfig={cluster.kubeconfig}", "--binding=direct", f"--metrics-address={free_address()}"]
    operator = cluster.plane.spawn("operator", [program, "run", *flags])
    try:
        operator.wait_until(lambda: cluster.pods_of("one"), 60)
        expect_place(cluster, "one", "n")
    finally:
        status = operator.stop()
    assert status == 0
