"""The commands that build a codebook, and look into one."""

import math
import os
import time
from typing import TYPE_CHECKING, Any

import click

import infocus_hw as ih
from infocus_hw.cli import design, options, output
from infocus_hw.errors import InputError, warn
from infocus_hw.inputs.display import rows_csv
from infocus_hw.inputs.safe_files import Outputs, save_figure
from infocus_hw.inputs.units import ANGLE, DISTANCE, Range, parse_range, show

if TYPE_CHECKING:
    from infocus_hw.beams.design import Designer
    from infocus_hw.codebooks.area import Area
    from infocus_hw.codebooks.targets import Targets

_LENGTHS = options.Parsed("a:b:step", lambda text: parse_range(text, DISTANCE))
_ANGLES = options.Parsed("a:b:step", lambda text: parse_range(text, ANGLE))
_PLACES = ("table", "distance", "angle", "azimuth", "elevation")
# Fewer beams than this are done before a second process has started.
_BEAMS_A_PROCESS = 50


@output.command
@options.profile
@click.option("--targets", "table", metavar="CSV", help="Columns distance, angle, azimuth, elevation, or x, y, z.")
@click.option("--distance", type=_LENGTHS, help="A range with both ends included, one value, or far.")
@click.option("--angle", type=_ANGLES, help=options.ANGLE_HELP)
@click.option("--azimuth", type=_ANGLES, help=options.AZIMUTH_HELP)
@click.option("--elevation", type=_ANGLES, help="Above the horizontal plane, in place of --angle.")
@click.option(
    "--cover",
    metavar="REGION",
    help="In place of targets, serve every point of a box, X0:X1,Y0:Y1,Z0:Z1, or of angles, such as 2m@-60:60.",
)
@click.option("--beams", type=options.INTEGER, metavar="K", help="How many beams share the region.")
@click.option("--floor", type=options.DECIBELS, metavar="DB", help="In place of --beams: as many as reach this gain.")
@options.design_options(leave_out=["sector_deg"])
@click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Processes.  [default: one for each core]")
@options.output("BOOK", "The codebook to write. The same command resumes an interrupted build.")
def codebook(
    profile_name: str,
    cover: str | None,
    beams: int | None,
    floor: float | None,
    jobs: int | None,
    path: str,
    **rest: Any,
) -> None:
    """Design and check a beam for each of many targets, or beams that cover a region."""
    from infocus_hw.beams.design import Designer
    from infocus_hw.codebooks.build import build
    from infocus_hw.codebooks.summary import summarise_book
    from infocus_hw.codebooks.tasks import cores, workers

    started, places = time.monotonic(), {name: rest.pop(name) for name in _PLACES}
    designer = Designer.of(options.the_profile(profile_name), options.design_keywords(rest))
    if cover is not None:
        from infocus_hw.codebooks.cover.cover import Cover

        area = _the_area(cover, **places)
        with workers(jobs or min(cores(), beams or cores())) as executor, output.progress("covering") as progress:
            job = Cover(designer, area, executor, progress)
            book, resumed = job.build(path, beams, floor), job.resumed
            summary, tried = summarise_book(book, executor), job.tried_text
    elif beams is None and floor is None:
        named = _the_targets(designer, **places)
        if places["azimuth"] or places["elevation"]:
            options.warn_if_a_line(designer.setup.profile, named.values())
        worth = len(named) // (2 if designer.options.method == "flat" else _BEAMS_A_PROCESS)
        with workers(jobs or min(cores(), worth)) as executor, output.progress("designing") as progress:
            resumed, book = build.build(designer, named, path, executor, progress), ih.load_codebook(path)
            summary, tried = summarise_book(book, executor), None
    else:
        raise InputError("--beams and --floor go with --cover; say which region to cover, or leave them out")
    size, seconds = os.path.getsize(path), time.monotonic() - started
    output.report(
        summary.keys | {"output": path, "bytes": size, "resumed": resumed, "seconds": seconds},
        summary.text,
        tried,
        f"Resumed after {resumed:,} beams." if resumed else None,
        f"Wrote {path} ({show(size, 'B')}) in {seconds:.1f} s. For its coverage: infocus-hw report {path}",
    )


def _the_targets(
    designer: "Designer", table: str | None, distance: Range | None, **directions: Range | None
) -> "Targets":
    from infocus_hw.codebooks import targets
    from infocus_hw.codebooks.build import build

    if table is not None and not any(directions.values()):
        if distance and distance.count > 1:
            raise InputError("with --targets, --distance is one value, for a table that gives only directions")
        return targets.read_targets(table, build.most_beams(designer), float(distance.start) if distance else None)
    if table is not None or not distance:
        raise InputError(
            "give either --targets CSV, or --distance A:B:STEP with --angle or with --azimuth and --elevation if "
            "needed, or --cover REGION"
        )
    zero = parse_range("0", ANGLE)
    angle, azimuth, elevation = (directions[name] or zero for name in _PLACES[2:])
    options.require_one_direction(directions["angle"], directions["elevation"], has_azimuth=azimuth != zero)
    build.require_sane_size(designer, math.prod(each.count for each in (distance, angle, azimuth, elevation)))
    if directions["elevation"]:
        return targets.sweep_bearings(distance, azimuth, elevation)
    if angle == zero and azimuth.count > 1:
        warn("at --angle 0 every azimuth gives the same beam; to go left and right, give --elevation 0 in its place")
    return targets.sweep(distance, angle, azimuth)


def _the_area(cover: str, distance: Range | None, **others: object) -> "Area":
    """With --distance, the region is angles alone."""
    from infocus_hw.codebooks.area import Area

    if any(others.values()) or (distance and (distance.count > 1 or "@" in cover)):
        raise InputError("--cover takes the place of targets; leave out --targets, --distance and the directions")
    try:
        return Area.of(f"{distance.start}m@{cover}" if distance else cover)
    except InputError as error:
        raise InputError(f"--cover: {error}") from None


@output.command
@click.argument("book_path", metavar="BOOK")
@click.option("--csv", type=options.OUTPUT, metavar="FILE", help="Save each beam's figures.")
@click.option("--coverage-csv", type=options.OUTPUT, metavar="FILE", help="Save the gain at each point tried.")
@options.plot
@click.option("--points", type=click.IntRange(0), metavar="N", help="The most to try between targets, or in a region.")
def report(book_path: str, csv: str | None, coverage_csv: str | None, plot: str | None, points: int | None) -> None:
    """Show a codebook's beams, and its coverage between them or over its region."""
    from infocus_hw.codebooks.summary import beam_rows

    book = ih.load_codebook(book_path)
    rows = beam_rows(book)
    with output.progress("mapping") as progress:
        covered = ih.coverage(book, points, progress=progress)
    with Outputs() as outputs:
        if csv is not None:
            outputs.write(csv, rows_csv(rows))
        if coverage_csv is not None:
            outputs.write(coverage_csv, rows_csv([spot.as_dict() for spot in covered.points]))
        if plot is not None:
            save_figure(covered.figure(), plot, outputs)
    output.report(covered.as_dict(), str(covered), output.wrote(csv, coverage_csv, plot))


@output.command
@click.argument("book_path", metavar="BOOK")
@options.target
def lookup(book_path: str, **where: Any) -> None:
    """Find a codebook's best beam for a position."""
    target = options.the_target(where)
    best = ih.load_codebook(book_path).lookup(target)
    output.report(best.as_dict(), str(best))


@output.command
@click.argument("book_path", metavar="BOOK")
@options.which_beam
@click.option("--panel", type=options.INTEGER, help="Only this panel's part, as a beam for that board by itself.")
@options.output("BEAM", "The beam file to write (.npz).")
def extract(book_path: str, index: int | None, name: str | None, panel: int | None, path: str) -> None:
    """Take one beam out of a codebook, or one panel's part out of a beam."""
    if panel is None:
        design.save_and_report(ih.load_codebook(book_path)[options.the_key(index, name)], path)
    else:
        design.save_and_report(options.the_beam(book_path, index, name).panel(panel), path)


COMMANDS = [codebook, report, lookup, extract]
