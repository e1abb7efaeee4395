"""The commands that hold a beam against measurements."""

import sys
from typing import Any

import click

import infocus_hw as ih
from infocus_hw.cli import benches, boards, emulate, loop, options, output
from infocus_hw.errors import DeviceError, InputError, warn
from infocus_hw.physics.geometry import Target

_MOST_ROWS = 200


@output.command
@click.argument("beam_path", metavar="BEAM")
@click.option("--against", required=True, metavar="FILE", help="An emulator's state, or a Touchstone or CSV sweep.")
@click.option("--tolerance", type=options.DECIBELS, default="0.5dB", show_default=True, help="The worst error allowed.")
@click.option("--loss", type=options.DECIBELS, help="The measurement's own loss, if known.  [default: fitted]")
@click.option("--parameter", metavar="TRACE", help="The trace to judge, such as S21, S10,1 or Trc2.  [default: S21]")
@options.which_beam
@options.plot
def check(
    beam_path: str,
    against: str,
    tolerance: float,
    loss: float | None,
    parameter: str | None,
    index: int | None,
    name: str | None,
    plot: str | None,
) -> None:
    """Compare a beam with an emulator's state or a measurement.

    It warns when a wrong beam could have passed too, as on a small board with the loss unknown. Use verify there.
    """
    from infocus_hw.bench.check.measurement import check_file

    result = check_file(options.the_beam(beam_path, index, name), against, tolerance, loss, parameter)
    if result.doubt:
        warn(result.doubt)
    judged = result.trace and f"judged the trace {result.trace} of {against}"
    output.report(result.as_dict(), str(result), judged, benches.draw(result, plot), passed=result.passed)


@output.command
@click.argument("beam_path", metavar="BEAM")
@options.which_beam
@benches.hardware
@click.option("--tolerance", type=options.ANGLE, help="The rms error that the elements may have.  [default: 15deg]")
@benches.frequency
@options.plot
@emulate.impairments
def verify(
    beam_path: str, index: int | None, name: str | None, tolerance: float | None, plot: str | None, **given: Any
) -> None:
    """Load a beam, and prove that it is on the air.

    The probe stands at the beam's target. 40 readings of power, of the beam and of variants of it, are held against
    the model, so the loss need not be known. The beam is left live. Exit status 1 means failed, or too noisy to tell.
    """
    from infocus_hw.bench.verify.decision import TOLERANCE_DEG

    beam = options.the_beam(beam_path, index, name)
    beam.require_loadable()  # before opening the port restarts the board
    benches.require_outputs(plot=plot)
    with benches.the_bench(beam.profile, given) as (bench, progress):
        tolerance = TOLERANCE_DEG if tolerance is None else tolerance
        result = bench.verify(beam, tolerance_deg=tolerance, frequency=given["frequency"], progress=progress)
    described, where = result.as_dict() | {"emulated": boards.is_emulated(given["port"])}, benches.where(given)
    output.report(described, str(result), where, benches.draw(result, plot, where), passed=result.passed)


def _ask_to_move(probe: Target) -> None:
    output.note(f"Move the probe to {probe}, then press Enter.")
    try:
        answered = bool(sys.stdin.readline())
    except (KeyboardInterrupt, OSError):
        answered = False
    if not answered:
        raise InputError("nobody said that the probe had been moved")


@output.command
@options.profile
@options.target
@options.feed
@click.option("--carrier", type=options.FREQUENCY, help="Where to measure.  [default: the profile's]")
@click.option("--bandwidth", type=options.BANDWIDTH, help="The sweep's width.  [default: the profile's]")
@click.option("--points", type=options.INTEGER, help="In a sweep; 1 gives no delays.  [default: 17, if it can sweep]")
@click.option("--second-probe", type=options.POINT, help="Another position for the probe, to test the wiring.")
@benches.hardware
@click.option("--power-only", is_flag=True, help="Use no phase from the readings.")
@click.option("--by", type=options.choice("element", "tile", "panel"), help="[default: tile above 256 elements]")
@click.option("--most-readings", type=options.INTEGER, help="Stop here, even if the noise calls for more.")
@options.output("CSV", "The file for --calibration.")
@emulate.impairments
def calibrate(profile_name: str, path: str, **given: Any) -> None:
    """Measure each element's phase, gain and delay, the dead ones and the phase sign.

    The target is where the probe is.
    """

    profile, probe = options.the_profile(profile_name), options.the_target(given)
    benches.require_outputs(path)
    names = ("feed", "carrier", "bandwidth", "points", "second_probe", "power_only", "by", "most_readings")
    # An instrument of the user's own may move the probe by itself, so a script is not kept waiting for one.
    by_hand = given["visa"] is not None or (given["instrument"] is not None and sys.stdin.isatty())
    with benches.the_bench(profile, given) as (bench, progress):
        method = {name: given[name] for name in names}
        result = ih.calibrate(bench, probe, move=_ask_to_move if by_hand else None, progress=progress, **method)
        wrote = benches.keep(path, result.calibration.as_csv())
    output.report(result.as_dict() | {"output": path}, str(result), wrote, passed=result.passed)


@output.command
@click.argument("book_path", metavar="BOOK")
@options.target
@benches.hardware
@benches.frequency
@click.option("--points", type=options.INTEGER, default="1", help="Sweep the band, and take each beam's worst gain.")
@click.option("--csv", "-o", "csv", type=options.OUTPUT, metavar="FILE", help="Save the table.")
@options.plot
@emulate.impairments
def scan(book_path: str, points: int, csv: str | None, **given: Any) -> None:
    """Make each beam of a codebook live in turn, measure it, and leave the best one live.

    The target is where the probe is, if that is known. An interrupted scan still gives its readings so far.
    """
    book = ih.load_codebook(book_path)
    probe = options.the_target(given) if any(given[name] is not None for name in options.TARGET) else None
    benches.require_outputs(csv, given["plot"])
    with benches.the_bench(book.profile, given) as (bench, progress):
        try:
            result, stop = bench.scan(book, probe, points=points, frequency=given["frequency"], progress=progress), None
        except (KeyboardInterrupt, DeviceError) as error:
            if bench.scanned is None:
                raise
            result, stop = bench.scanned, error
        wrote = csv and benches.keep(csv, result.as_csv())
    kept = f"The scan kept {len(result.measured_db):,} of {len(book):,} readings."
    benches.report_readings(result, result.describe(_MOST_ROWS if wrote else None), stop, kept, wrote, given)


COMMANDS = [check, verify, calibrate, scan, loop.locate, loop.tune]
