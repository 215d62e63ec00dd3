"""The `-f` option: opening files, directories and standard input as kubectl does."""

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from chainsched.errors import InputError
from chainsched.manifests.documents import MAX_FILE_BYTES, Document, read_documents, too_large
from chainsched.manifests.inventory import Inventory, take_inventory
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


def load_inventory(filenames: Sequence[str], *, recursive: bool = False) -> Inventory:
    """Prints the inventory's warnings on standard error."""
    if not filenames:
        raise click.UsageError("name the manifests with -f FILE, -f DIR or -f -")
    # Reading makes millions of objects and no cycles: the collector would only walk them again and again.
    gc.disable()
    try:
        documents = [each for filename in filenames for each in _read(filename, recursive)]
        if not documents:
            raise InputError(f"there are no objects in {', '.join(map(_shown, filenames))}")
        inventory = take_inventory(documents)
    finally:
        gc.enable()
    for warning in inventory.warnings:
        click.echo(f"warning: {warning}", err=True)
    return inventory


def _shown(filename: str) -> str:
    return "<stdin>" if filename == "-" else filename


def _read(filename: str, recursive: bool) -> Iterator[Document]:
    try:
        if filename == "-":
            yield from read_documents(sys.stdin.buffer.read(MAX_FILE_BYTES + 1), _shown(filename))
            return
        if not filename:
            raise InputError("-f needs the name of a file or directory")
        named = Path(filename)
        paths = list(_manifests_in(named, recursive)) if named.is_dir() else [named]
        if not paths:
            raise InputError(f"{filename}: has no .yaml, .yml or .json file")
        for path in paths:
            with path.open("rb") as file:
                if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
                    raise too_large(str(path))
                data = file.read(MAX_FILE_BYTES + 1)  # a pipe has no size
            yield from read_documents(data, str(path))
    except OSError as error:
        raise InputError(f"{error.filename or _shown(filename)}: {error.strerror}") from None


def _manifests_in(directory: Path, recursive: bool) -> Iterator[Path]:
    for path in sorted(directory.iterdir()):
        if not path.is_dir():
            if path.suffix in _SUFFIXES:
                yield path
        elif recursive and not path.is_symlink():
            yield from _manifests_in(path, recursive)
