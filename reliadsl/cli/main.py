"""The `reliadsl` command. Each subcommand is imported only when it is called, which keeps start-up short."""

from __future__ import annotations

import gc
import signal
from importlib import import_module
from typing import Any

import click

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.cli import console
from reliadsl.version import __version__

_COMMANDS = (
    "solve",
    "check",
    "draw",
    "examples",
    "sensitivity",
    "uncertainty",
    "cutsets",
    "importance",
    "formula",
    "report",
    "import",
    "export",
    "lsp",
)
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_EXTRAS = {
    "sympy": "symbolic",
    "mpmath": "symbolic",
    "dask": "cluster",
    "distributed": "cluster",
    "pygls": "lsp",
    "lsprotocol": "lsp",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"reliadsl.cli.{cmd_name}{'_' * (cmd_name == 'import')}").command
        command.name = cmd_name
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in _COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from reliadsl.language.suggest import closest

            meant = f"solve {args[0]}" if args[0].endswith(".rel") else closest(args[0], _COMMANDS)
            ctx.fail(f"No such command '{args[0]}'." + (f" Did you mean 'reliadsl {meant}'?" if meant else ""))
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            console.note("interrupted")
            ctx.exit(console.INTERRUPTED)
        except ModelError as problem:
            console.diagnose(problem.diagnostics)
        except BrokenPipeError:
            raise  # Click ends quietly.
        except OSError as problem:
            subject = f"{problem.filename}: " if problem.filename else ""
            console.diagnose([Diagnostic(f"{subject}{problem.strerror or problem}")])
        except MemoryError:
            hint = "make the model smaller, or use --method simulation, which keeps no list of states"
            console.diagnose([Diagnostic("out of memory", hint=hint)])
        except ModuleNotFoundError as problem:
            console.diagnose([_missing_package((problem.name or "").partition(".")[0])])
        ctx.exit(console.FAILED)


def _missing_package(name: str) -> Diagnostic:
    extra = _EXTRAS.get(name)
    hint = f'install the `{extra}` extra: pip install ".[{extra}]" in a copy of the source' if extra else None
    return Diagnostic(f"this needs the package {name}, which is not installed", hint=hint)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="reliadsl", message="%(prog)s %(version)s")
def cli() -> None:
    """Solve and draw reliability, availability and cost models written in .rel files.

    \b
    To begin:
      reliadsl examples cold_standby > standby.rel
      reliadsl solve standby.rel
    """


def main() -> None:
    console.tolerate_any_encoding()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        cli(prog_name="reliadsl")
    finally:
        gc.freeze()  # Python's exit would search all that is left for cycles, more than once.
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # All is written, and Python's own exit would show a traceback.
