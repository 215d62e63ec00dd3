"""`chainsched completion`."""

import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

_SHELLS = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}


@click.command()
@click.argument("shell", type=click.Choice(list(_SHELLS)))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print a script that completes commands, options and their values.

    \b
    Examples:
      source <(chainsched completion bash)     # in ~/.bashrc; needs bash 4.4
      source <(chainsched completion zsh)      # in ~/.zshrc, after compinit
      chainsched completion fish > ~/.config/fish/completions/chainsched.fish
    """
    click.echo(_SHELLS[shell](context.find_root().command, {}, "chainsched", "_CHAINSCHED_COMPLETE").source())
