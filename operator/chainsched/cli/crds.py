"""`chainsched crds`."""

from pathlib import Path

import click

from chainsched.errors import ChainschedError
from chainsched.manifests.crds import definitions, to_yaml


@click.command()
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write one file for each kind into this directory instead.",
)
def crds(out: Path | None) -> None:
    """Print the CustomResourceDefinitions.

    \b
    Install them with:
      chainsched crds | kubectl apply --server-side -f -
    """
    if out is None:
        click.echo("".join(map(to_yaml, definitions())), nl=False)
        return
    try:
        out.mkdir(parents=True, exist_ok=True)
        for definition in definitions():
            path = out / f"{definition['spec']['names']['plural']}.yaml"
            path.write_text(to_yaml(definition), encoding="utf-8", newline="\n")
    except OSError as error:
        raise ChainschedError(f"cannot write {error.filename or out}: {error.strerror}") from None
