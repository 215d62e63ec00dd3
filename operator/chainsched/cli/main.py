"""The `chainsched` command: finds the subcommand, and turns errors into a sentence and an exit status."""

import importlib
import os
import sys

import click

from chainsched import __version__
from chainsched.errors import ChainschedError, InputError

# Each lives in the module of its name and is imported only when it runs: kopf alone takes most of a second to import.
_COMMANDS = {
    "run": "Run the operator against a cluster.",
    "plan": "Place the chains in some manifests, with no cluster.",
    "simulate": "Compare policies on generated workloads.",
    "crds": "Print the CustomResourceDefinitions.",
}
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # what a shell reports for SIGINT and SIGPIPE


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(importlib.import_module(f"chainsched.cli.{cmd_name}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> object:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except ChainschedError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            ctx.exit(_INTERRUPTED)
        except BrokenPipeError:
            # Python flushes once more as it exits, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(_PIPE_CLOSED)
        return result


@click.group(name="chainsched", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="chainsched", message="%(prog)s %(version)s")
def main() -> None:
    """Place service function chains on the GPU and CPU nodes of a Kubernetes edge cluster."""
