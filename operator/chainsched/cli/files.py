"""The `-f` option: opening files, directories and standard input as kubectl does."""

import gc
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import click

from chainsched.cli.options import Command
from chainsched.errors import InputError
from chainsched.manifests.documents import MAX_FILE_BYTES, Document, read_documents, too_large
from chainsched.manifests.inventory import Inventory, take_inventory
from chainsched.manifests.kinds import in_namespace
from chainsched.manifests.yamltext import MAX_ALIAS_BYTES, MAX_DEPTH

_SUFFIXES = (".yaml", ".yml", ".json")
LIMITS = (
    f"A file may have {MAX_FILE_BYTES >> 20} MiB, nest {MAX_DEPTH} levels deep, "
    f"and grow by {MAX_ALIAS_BYTES >> 20} MiB through its aliases."
)

filename_option = click.option(
    "-f",
    "--filename",
    "filenames",
    metavar="FILE|DIR|-",
    type=click.Path(allow_dash=True, readable=False),
    multiple=True,
    help="YAML or JSON manifests: a file, the .yaml, .yml and .json files of a directory, or - for standard input. "
    "May be repeated; of two objects with one name the later wins.",
)
recursive_option = click.option("-R", "--recursive", is_flag=True, help="Also read the directories in a directory.")


def namespace_option(text: str) -> Callable[[Command], Command]:
    return click.option("-n", "--namespace", metavar="NAME", type=checked_namespace, help=text)


def checked_namespace(name: str) -> str:
    if name and not re.fullmatch(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?", name):
        raise InputError(f"{name!r:.80} is not a namespace (lower-case letters, digits and '-')")
    return name


def load_inventory(filenames: Sequence[str], *, recursive: bool = False, namespace: str | None = None) -> Inventory:
    """Prints the inventory's warnings on standard error. `namespace` is for objects that give none."""
    if not filenames:
        raise click.UsageError("name the manifests with -f FILE, -f DIR or -f -")
    # Reading makes millions of objects and no cycles: the collector would only walk them again and again.
    gc.disable()
    try:
        files = [each for filename in filenames for each in _read(filename, recursive)]
        documents = [document for _, found in files for document in found]
        if not documents:
            raise InputError(f"there are no objects in {', '.join(map(shown_name, filenames))}")
        inventory = take_inventory([in_namespace(each, namespace) for each in documents] if namespace else documents)
    finally:
        gc.enable()
    # A failed export leaves an empty file, and a plan without its topology would look fine.
    inventory.warnings += [f"there are no objects in {name}" for name, found in files if not found]
    for warning in inventory.warnings:
        click.echo(f"warning: {warning}", err=True)
    return inventory


def shown_name(filename: str) -> str:
    return "<stdin>" if filename == "-" else filename


def read_bytes(filename: str, limit: int) -> bytes:
    """A file or standard input, up to one byte past the limit."""
    try:
        if filename == "-":
            if sys.stdin is None:
                raise InputError("standard input is closed")
            return sys.stdin.buffer.read(limit + 1)
        with Path(filename).open("rb") as file:
            return file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{shown_name(filename)}: {error.strerror}") from None


def _read(filename: str, recursive: bool) -> Iterator[tuple[str, list[Document]]]:
    try:
        if filename == "-":
            yield shown_name(filename), read_documents(read_bytes(filename, MAX_FILE_BYTES), shown_name(filename))
            return
        if not filename:
            raise InputError("the name of a file or directory is empty")
        if filename.startswith(("http://", "https://")):
            raise InputError(f"{filename}: chainsched fetches nothing; download it, or pipe it to -f -")
        named = Path(filename)
        paths = list(_manifests_in(named, recursive)) if named.is_dir() else [named]
        if not paths:
            raise InputError(f"{filename}: has no .yaml, .yml or .json file")
        for path in paths:
            with path.open("rb") as file:
                if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
                    raise too_large(str(path))
                data = file.read(MAX_FILE_BYTES + 1)  # a pipe has no size
            yield str(path), read_documents(data, str(path))
    except OSError as error:
        raise InputError(f"{error.filename or shown_name(filename)}: {error.strerror}") from None


def _manifests_in(directory: Path, recursive: bool) -> Iterator[Path]:
    for path in sorted(directory.iterdir()):
        if not path.is_dir():
            if path.suffix in _SUFFIXES:
                yield path
        elif recursive and not path.is_symlink():
            yield from _manifests_in(path, recursive)
