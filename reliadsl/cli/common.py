"""The options that commands share, and the steps that every study takes from a file to its output."""

from __future__ import annotations

import gc
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import click

from reliadsl.api.options import methods
from reliadsl.base import collector, interrupts
from reliadsl.base.limits import Limits
from reliadsl.cli import console
from reliadsl.cli.progress_bars import showing_progress
from reliadsl.output import files

if TYPE_CHECKING:
    from reliadsl.api.front_end import FileModel
    from reliadsl.output.facts import Outcome

F = TypeVar("F", bound=Callable[..., Any])

PICTURES = ("svg", "png", "pdf")


class Positive(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A number above 0 and below a limit. Unlike Click's ranges it refuses NaN, and takes 5e7 for a whole number."""

    name = "number"

    def __init__(self, *, whole: bool = False, below: float = math.inf) -> None:
        self.whole, self.below = whole, below

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not 0 < number < self.below or (self.whole and not number.is_integer()):
            limit = f" and below {self.below:g}" if self.below < math.inf else ""
            self.fail(f"'{value}' is not a {'whole ' * self.whole}number above 0{limit}.", param, ctx)
        return int(number) if self.whole else number


class _Method(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A choice whose names are looked up only when they are needed, since that imports the solver."""

    name = "method"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        with importing():
            return click.Choice(methods()).convert(value, param, ctx)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str | None:
        return click.Choice(methods()).get_metavar(param, ctx)

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[Any]:
        return click.Choice(methods()).shell_complete(ctx, param, incomplete)


def _settings(ctx: click.Context, param: click.Parameter, texts: Sequence[str]) -> dict[str, str]:
    settings = {}
    for text in texts:
        name, _, value = map(str.strip, text.partition("="))
        if not (name and value):
            raise click.BadParameter(f"'{text}' is not of the form NAME=VALUE, as in --set lambda=0.02.")
        settings[name] = value
    return settings


def _model_file(ctx: click.Context, param: click.Parameter, path: str) -> str:
    if os.path.isdir(path):
        raise click.BadParameter(f"'{path}' is a folder.")
    if path != "-" and not os.path.exists(path):
        from reliadsl.base import bundled

        name = os.path.basename(path).removesuffix(".rel")
        known = name in {model.stem for model in bundled.MODELS.glob("*.rel")}
        advice = f" For the bundled model: reliadsl examples {name} > {name}.rel" if known else ""
        raise click.BadParameter(f"'{path}' does not exist.{advice}")
    return path


def _together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", callback=_settings, help="Give a parameter a new value."
)
model_options = _together(
    click.argument("file", callback=_model_file),
    set_option,
    click.option("--scenario", multiple=True, metavar="NAME", help="Use this scenario; 'default' is the file's own."),
    click.option(
        "--max-states",
        type=Positive(whole=True),
        metavar="N",
        help=f"Refuse a model with more states. [default: {Limits().states:,}]",
    ),
)
"""FILE, --set, --scenario and --max-states."""
measure_options = _together(
    click.option(
        "--measure", "measures", multiple=True, metavar='"NAME = EXPR"', help="Report this in place of the file's."
    ),
    click.option("--only", multiple=True, metavar="NAME", help="Report only this measure."),
)
sweep_option = click.option(
    "--sweep", multiple=True, metavar='"NAME in VALUES"', help='Vary a parameter, as in "mu in 1..5".'
)
method_option = click.option("--method", type=_Method(), default="auto", help="[default: auto]")
order_option = click.option("--order", type=Positive(whole=True), metavar="N", help="Fix the phases of each clock.")
solver_options = _together(
    method_option,
    click.option("--tolerance", type=Positive(below=1), metavar="REL", help="The relative error to aim for."),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="Make random draws repeatable."),
    click.option("--max-time", type=Positive(), metavar="SECONDS", help="The time that a simulation may take."),
    order_option,
    click.option("--jobs", type=Positive(whole=True), metavar="N", help="Use this many local cores."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
)
time_options = _together(
    click.option("--at", metavar="TIME", help="At this time. [default: in the long run]"),
    click.option("--over", metavar="TIME", help="On average from the start up to this time."),
)
verify_option = click.option(
    "--verify", is_flag=True, help="Solve each measure by a second engine too, and fail if they disagree."
)
output_option = click.option("-o", "--output", metavar="FILE", help="Write to this file.")
output_options = _together(
    click.option(
        "--format",
        type=click.Choice(["table", "json", "csv", "latex", "markdown"]),
        help="[default: by the suffix of -o, or else table]",
    ),
    output_option,
    click.option("--plot", metavar="FILE", help="Draw the results too, as .svg, .png or .pdf."),
)


@contextmanager
def uncollected() -> Iterator[None]:
    """For work that makes many objects and no garbage, which Python would search for it, now and at exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """Collecting garbage during imports would be a fifth of a small model's whole time."""
    with uncollected(), interrupts.watching() as ctrl_c:
        ctrl_c.hold()  # An extension module that is interrupted while it loads reports a broken installation.
        yield
        ctrl_c.release()


@contextmanager
def opening(options: dict[str, Any]) -> Iterator[FileModel]:
    """Takes FILE, --set, --max-states and --scheduler out of `options`, and leaves what the methods of `Model` take.

    While the block runs, progress shows and any cluster is connected.
    """
    with importing():
        from reliadsl.api.front_end import FileModel, cluster

    collector.expect_one_job()
    states = options.pop("max_states") or Limits().states
    model = FileModel(options.pop("file"), options.pop("settings"), Limits(states=states))
    with cluster(options.pop("scheduler", None)) as executor, showing_progress():
        if executor is not None:
            options["executor"] = executor
        yield model


def one_scenario(names: Sequence[str]) -> str:
    """For commands that work on a single model."""
    if len(names) > 1:
        raise click.UsageError("This command takes one --scenario.")
    return names[0] if names else "default"


def suffix(path: str | None) -> str:
    return os.path.splitext(path or "")[1].lstrip(".").lower()


def check_output(path: str | None, inputs: Sequence[str], option: str = "-o", suffixes: Sequence[str] = ()) -> None:
    """Before long work, refuse a path that cannot be written, has the wrong suffix, or is one of the `inputs`."""
    if path is None or (path == "-" and not suffixes):
        return
    if suffixes and suffix(path) not in suffixes:
        raise click.BadParameter(f"'{path}' must end in one of: .{', .'.join(suffixes)}", param_hint=option)
    try:
        files.check_writable(path, inputs)
    except OSError as problem:
        raise click.BadParameter(f"cannot write '{path}': {problem.strerror}.", param_hint=option) from None


def deliver(text: str, path: str | None) -> None:
    """Write the text of a file to `path`, or with None or "-" to standard output."""
    if path is None or path == "-":
        console.show_file(text)
    else:
        files.write(path, text)


def run_study(
    study: str,
    *,
    format: str | None,
    output: str | None,
    plot: str | None,
    grid: bool = False,
    together: Sequence[str] = (),
    **options: Any,
) -> None:
    """All that `solve`, `sensitivity` and `uncertainty` do. `study` names the method of `Model`."""
    with importing():
        from reliadsl.api.front_end import data_of, preload
        from reliadsl.output.render import FORMAT_OF_SUFFIX

        preload()

    format = format or FORMAT_OF_SUFFIX.get(suffix(output), "table")
    if together and not plot:
        raise click.UsageError("--together needs --plot.")
    if output and plot and os.path.realpath(output) == os.path.realpath(plot):
        raise click.UsageError("-o and --plot name the same file.")
    if suffix(output) in (*PICTURES, "rel"):
        raise click.BadParameter(f"'{output}' would hold text, not a .{suffix(output)} file.", param_hint="-o")
    with interrupts.watching() as ctrl_c:
        with opening(options) as model:
            check_output(output, model.sources)
            check_output(plot, model.sources, "--plot", PICTURES)
            outcome = data_of(getattr(model, study)(**options))
            ctrl_c.hold()
        try:
            _write(outcome, format, output, options["tolerance"], grid)
            _plot(outcome, plot, together)
        finally:
            status = diagnose(outcome._replace(interrupted=True) if ctrl_c.pressed else outcome)
    sys.exit(status)


def run_tree_study(study: str, *, scenario: Sequence[str], **options: Any) -> None:
    """All that `cutsets` and `importance` do."""
    if options["at"] is not None and options["over"] is not None:
        raise click.UsageError("Give --at or --over, not both.")
    run_study(study, scenario=one_scenario(scenario), **options)


def _write(outcome: Outcome, format: str, output: str | None, tolerance: float | None, grid: bool) -> None:
    from reliadsl.output.digits import digits_for
    from reliadsl.output.facts import has_content
    from reliadsl.output.render import render

    if not has_content(outcome):
        return
    text = render(outcome, format, digits_for(tolerance), grid)
    if format == "table" and output is None:
        console.show(text)
    else:
        deliver(text, output)


def _plot(outcome: Outcome, path: str | None, together: Sequence[str]) -> None:
    from reliadsl.output.facts import has_content

    if path is not None and has_content(outcome) and not outcome.interrupted:
        from reliadsl.output.plots import NotTogether, save_plot

        try:
            save_plot(outcome, path, together)
        except NotTogether as problem:
            raise click.BadParameter(problem.args[0], param_hint="--together") from None


def diagnose(outcome: Outcome) -> int:
    """Print the warnings and errors, and give the exit status."""
    from reliadsl.output.facts import diagnostics

    found = diagnostics(outcome)
    console.diagnose(found)
    if outcome.interrupted:
        console.note("interrupted: only what had finished is kept")
        return console.INTERRUPTED
    if any(item.severity == "error" for item in found):
        return console.FAILED
    verdicts = (one.verdict for run in getattr(outcome, "runs", ()) for one in run.requirements)
    return console.UNMET if any(verdict != "met" for verdict in verdicts) else 0
