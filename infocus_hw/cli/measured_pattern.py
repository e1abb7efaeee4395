"""The part of `pattern` that measures: along the cut with a board and an instrument, or from a saved cut."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from infocus_hw.cli import benches, emulate, options, output
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.inputs import units
from infocus_hw.physics.geometry import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from infocus_hw.beams.beam import Beam
    from infocus_hw.bench.pattern import MeasuredPattern


_TYPED = click.core.ParameterSource.COMMANDLINE


def _angles(text: str) -> list[float]:
    from infocus_hw.inputs.cuts import MAX_ANGLES

    angles = units.parse_range(text, units.ANGLE)
    if angles.count > MAX_ANGLES:
        raise InputError(f"{angles.count:,} angles are over the limit of {MAX_ANGLES:,}; use a larger step")
    return angles.values()


def _declared(decorator: Any) -> list[click.Parameter]:
    return click.command()(decorator(lambda: None)).params


_ON_A_BENCH = _declared(
    options.together(
        benches.hardware,
        click.option(
            "--angles",
            type=options.Parsed("a:b:step", _angles),
            help="Where to measure.  [default: ±80°, or less for narrow lobes]",
        ),
        emulate.impairments,
    )
)
for _option in _ON_A_BENCH:
    _option.required = False
OPTIONS = [
    *_declared(click.option("--against", metavar="FILE", help="Compare a saved cut: a table of angles and dB.")),
    *_declared(benches.frequency),
    *_ON_A_BENCH,
]


def is_asked_for(given: Mapping[str, Any]) -> bool:
    """Whether there is something to measure or to read. Options that would then do nothing are refused."""

    def refuse(names: list[str | None], why: str) -> None:
        context = click.get_current_context()
        for option in context.command.params:
            if option.name in names and context.get_parameter_source(option.name or "") is _TYPED:
                raise InputError(f"{max(option.opts, key=len)} {why}")

    on_a_bench = [option.name for option in _ON_A_BENCH]
    if given["against"] is not None:
        refuse([*on_a_bench, "points"], "does nothing with --against, which reads a saved cut; leave one out")
    elif given["port"] is None:
        refuse([*on_a_bench, "frequency"], "is for measuring; give the board's --port too, or --port emu://")
        return False
    elif given["angles"] is not None:
        refuse(["points"], "and --angles both say where to measure; give one of them")
    refuse(["maps", "uv"], "shows the model alone; run it without --port or --against")
    if given["plot"] is None:
        refuse(["polar", "normalised"], "changes only the plot of a measured cut; add --plot FILE")
    return True


class _Styled(NamedTuple):
    result: "MeasuredPattern"
    polar: bool
    normalised: bool

    def as_dict(self) -> dict[str, Any]:
        return self.result.as_dict()

    def figure(self) -> "Figure":
        return self.result.figure(polar=self.polar, normalised=self.normalised)


def _ask_to_move(probe: Target) -> None:
    output.note(f"Move the probe to {units.show_place(probe)}, then press Enter.")
    if not sys.stdin.readline():
        raise DeviceError("an analyser has no positioner, and nobody said that the probe had been moved")


def run(beam: "Beam", given: dict[str, Any]) -> None:
    from infocus_hw.bench.pattern import load_pattern

    csv, where = given["csv"], {name: given[name] for name in ("cut", "distance", "frequency")}
    benches.require_outputs(csv, given["plot"])
    stop: BaseException | None = None
    if given["against"] is not None:
        result = load_pattern(given["against"], beam, **where)
        wrote = csv and benches.keep(csv, result.as_csv())
    else:
        beam.require_loadable()  # before opening the port restarts the board
        angles, by_hand = given["angles"] or given["points"], given["visa"] is not None
        with benches.the_bench(beam.profile, given) as (bench, progress):
            try:
                steps: dict[str, Any] = {"move": _ask_to_move} if by_hand else {"progress": progress}
                result = bench.pattern(beam, angles, **where, **steps)
            except (KeyboardInterrupt, DeviceError) as error:
                if bench.measured_pattern is None:
                    raise
                result, stop = bench.measured_pattern, error
            wrote = csv and benches.keep(csv, result.as_csv())
    kept = f"The cut kept {len(result.angles_deg):,} of {result.planned:,} readings."
    benches.report_readings(_Styled(result, given["polar"], given["normalised"]), str(result), stop, kept, wrote, given)
