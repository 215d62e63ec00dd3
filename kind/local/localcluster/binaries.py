"""The control plane's programs: built once from pinned Go modules, or taken from CHAINSCHED_BIN_DIR."""

import fcntl
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from localcluster.errors import ClusterError
from localcluster.processes import doomed_group

BIN_DIR_VARIABLE = "CHAINSCHED_BIN_DIR"
CONTROL_PLANE = ("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubectl")
HELM_PACKAGE = "helm.sh/helm/v4/cmd/helm@v4.3.2"
MODULE = Path(__file__).resolve().parent.parent / "controlplane"


@dataclass(frozen=True)
class _Recipe:
    name: str
    duration: str
    arguments: tuple[str, ...]
    pins: bytes = b""
    renames: dict[str, str] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        key = hashlib.sha256(repr((self.arguments, platform.system(), platform.machine())).encode() + self.pins)
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        return cache.absolute() / "chainsched" / f"{self.name}-{key.hexdigest()[:16]}"


def binary(name: str) -> Path:
    """The path of `helm` or of a program in CONTROL_PLANE, built first if need be."""
    if folder := os.environ.get(BIN_DIR_VARIABLE):
        path = Path(folder).expanduser().absolute() / name
        if not (path.is_file() and os.access(path, os.X_OK)):
            raise ClusterError(
                f"{BIN_DIR_VARIABLE} names {folder}, which has no executable {name}. "
                "Put it there, or unset the variable to have it built with Go."
            )
        return path
    recipes = dict.fromkeys(CONTROL_PLANE, _control_plane_recipe()) | {"helm": _helm_recipe()}
    if name not in recipes:
        raise ClusterError(f"Cannot build {name}: choose from {', '.join(recipes)}.")
    if not (recipes[name].folder / name).exists():
        _build(recipes[name], name)
    return recipes[name].folder / name


def _pinned(pattern: str) -> str:
    match = re.search(pattern, (MODULE / "go.mod").read_text(), re.MULTILINE)
    if match is None:
        raise ClusterError(f"{MODULE / 'go.mod'} has no line that matches {pattern}.")
    return match[1]


def _control_plane_recipe() -> _Recipe:
    version = _pinned(r"\bk8s\.io/kubernetes v(\S+)")
    major, minor, _ = version.split(".", 2)
    # Outside Kubernetes' own build scripts the programs would report v0.0.0, which kubectl and helm refuse.
    stamps = " ".join(
        f"-X {package}.{name}={value}"
        for package in ("k8s.io/component-base/version", "k8s.io/client-go/pkg/version")
        for name, value in (("gitVersion", f"v{version}"), ("gitMajor", major), ("gitMinor", minor))
    )
    return _Recipe(
        name=f"kubernetes-v{version}",
        duration="about 10 minutes on two cores",
        arguments=("-ldflags", f"-s -w {stamps}", "tool"),
        pins=(MODULE / "go.mod").read_bytes() + (MODULE / "go.sum").read_bytes(),
        renames={"server": "etcd"},
    )


def _helm_recipe() -> _Recipe:
    return _Recipe(name="helm", duration="about 4 minutes on two cores", arguments=(HELM_PACKAGE,))


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:2]]


def _find_go(program: str) -> str:
    needed = _pinned(r"^go (\S+)")
    cure = f"Install Go {needed} or later (https://go.dev/dl/), or set {BIN_DIR_VARIABLE} to a folder with {program}."
    go = shutil.which("go")
    if go is None:
        raise ClusterError(f"Building {program} needs Go, which is not on the PATH. {cure}")
    # Asked inside the module, a Go that may fetch a newer toolchain answers with that one.
    answer = subprocess.run([go, "env", "GOVERSION"], cwd=MODULE, capture_output=True, text=True, check=False)
    if answer.returncode != 0 or _numbers(answer.stdout) < _numbers(needed):
        found = (answer.stdout or answer.stderr).strip()
        raise ClusterError(f"Building {program} needs a newer Go than {go} ({found}). {cure}")
    return go


def _build(recipe: _Recipe, program: str) -> None:
    go = _find_go(program)
    folder = recipe.folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with Path(f"{folder}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(f"Waiting for another process that is building {recipe.name}...", file=sys.stderr)
            fcntl.flock(lock, fcntl.LOCK_EX)
        if (folder / program).exists():
            return
        print(f"Building {recipe.name} into {folder}. This happens once and takes {recipe.duration}.", file=sys.stderr)
        staging = Path(f"{folder}.partial")
        shutil.rmtree(staging, ignore_errors=True)
        _compile(go, recipe, staging)
        for built, wanted in recipe.renames.items():
            (staging / built).rename(staging / wanted)
        shutil.rmtree(folder, ignore_errors=True)
        staging.rename(folder)


def _compile(go: str, recipe: _Recipe, into: Path) -> None:
    log = into.with_name(f"{recipe.folder.name}.log")
    with log.open("wb") as output:
        build = subprocess.Popen(
            [go, "install", "-trimpath", *recipe.arguments],
            cwd=MODULE,
            env={**os.environ, "CGO_ENABLED": "0", "GOWORK": "off", "GOBIN": str(into)},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            process_group=doomed_group(),
        )
    minutes = 0
    while build.returncode is None:
        try:
            build.wait(60)
        except subprocess.TimeoutExpired:
            minutes += 1
            print(f"  still building after {minutes} min", file=sys.stderr)
    if build.returncode != 0:
        ending = "\n".join(log.read_text(errors="replace").splitlines()[-20:])
        raise ClusterError(f"Go could not build {recipe.name}. The end of {log}:\n{ending}")
