"""The commands that talk to a device."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

import infocus_hw as ih
from infocus_hw.cli import options, output
from infocus_hw.errors import INTERRUPTED, DeviceError, InputError, OutcomeUnknownError
from infocus_hw.inputs.display import table
from infocus_hw.inputs.safe_files import write_file

if TYPE_CHECKING:
    from infocus_hw.beams.beam import Beam
    from infocus_hw.devices.profile import Profile
    from infocus_hw.link.array import Array
    from infocus_hw.link.base import StepReport
    from infocus_hw.link.reports import LoadReport
    from infocus_hw.link.routes import Ports

port_options = options.together(
    click.option(
        "--port",
        required=True,
        multiple=True,
        callback=lambda _, __, ports: ports[0] if len(ports) == 1 else ports or None,
        metavar="PORT",
        help="A serial port, a pyserial URL, ip:HOST[:PORT], spidev:DEVICE,..., ftdi://..., fpga:PORT, uio:DEVICE, "
        "python:MODULE:NAME or emu://. For panels, give it once for each, in order.",
    ),
    click.option("--baud", type=options.INTEGER, help="[default: the profile's]"),
    click.option(
        "--timeout",
        type=options.TIME,
        help="Silence to bear, a boot included. If given, also the wait for a port to appear.  [default: 4s]",
    ),
    click.option("--trace", is_flag=True, help="Print every message to standard error."),
)
_ASK_EVERY = 0.25
_OWN_NUMBERS = "That number counts in the codebook that stepping was started with. It was not compared with this one."


def connected(profile: "Profile", port: "Ports", *, trace: bool = False, **link: Any) -> "Array":
    return ih.connect(port, profile, trace=output.note if trace else None, **link)


def is_emulated(port: "Ports") -> bool:
    return all(each.casefold().startswith("emu://") for each in ([port] if isinstance(port, str) else port))


@contextlib.contextmanager
def needing_stored_beams(port: "Ports") -> Iterator[None]:
    try:
        yield
    except OutcomeUnknownError:
        raise
    except DeviceError as error:
        if is_emulated(port) and "#" not in str(port):
            name = port if isinstance(port, str) else port[0]
            error.args = (
                f"{str(error).rstrip('.')}. But {name} is a new, empty emulator each time: "
                "start one with `emulate --codebook BOOK`, and give the port that it prints",
            )
        raise


def make_live(
    beam: "Beam", act: Callable[["Array"], "LoadReport"], port: "Ports", **link: Any
) -> tuple[dict[str, Any], str, bool]:
    """Do `act` on the port's array. An emulator in this process then has its g(f) held against the beam's."""
    from infocus_emulator.protocol_emu import emulator_at
    from infocus_hw.bench.check.check import check_state

    beam.require_loadable()  # before opening the port restarts the board
    emulator = emulator_at(port, beam.profile)
    with connected(beam.profile, emulator.url if emulator else port, **link) as array:
        done = act(array)
    result, text = done.as_dict(), done.describe(port)
    if emulator is None:
        return result, text, True
    check = check_state(beam, emulator.state())
    result |= {"verified": done.verified and check.passed, "max_error_db": check.max_error_db}
    return result, f"{text}\nThe emulator's check {check}", check.passed


def load_with_progress(beam: "Beam", port: "Ports", **link: Any) -> tuple[dict[str, Any], str, bool]:
    with output.progress("loading", shown=not link.get("trace")) as progress:
        return make_live(beam, lambda array: array.load(beam, progress=progress), port, **link)


@output.command
@click.argument("beam_path", metavar="BEAM")
@port_options
@options.which_beam
def load(beam_path: str, index: int | None, name: str | None, **link: Any) -> None:
    """Send a beam to an array, verify it, and make it live.

    BEAM is a beam file, or a codebook with --index or --name.
    """
    result, text, passed = load_with_progress(options.the_beam(beam_path, index, name), **link)
    output.report(result, text, passed=passed)


@output.command
@click.option("--profile", "profile_name", metavar="P", help="A shipped name or a TOML file. Needed without --beam.")
@click.option(
    "--beam",
    "beam_path",
    metavar="BEAM",
    help="Exit with 1 if the device holds another, or is known to have latched another. IIO and spidev cannot know.",
)
@port_options
@options.which_beam
@click.option("--csv", type=options.OUTPUT, help="Save element,code,active, and gain_code unless all are at full gain.")
@click.option("-o", "--output", "path", type=options.OUTPUT, metavar="BEAM", help="Save what it holds as a beam.")
@options.feed
def readback(profile_name: str | None, beam_path: str | None, csv: str | None, path: str | None, **link: Any) -> None:
    """Read back the codes that a device holds.

    --beam is a beam file, or a codebook with --index or --name.
    """
    from infocus_hw.beams.weights import from_readback
    from infocus_hw.bench.check.check import check_readback

    index, name, feed = map(link.pop, ("index", "name", "feed"))
    if (profile_name is None) == (beam_path is None):
        raise InputError("give either --profile, or --beam to compare with")
    if beam_path is None and (index, name) != (None, None):
        raise InputError("--index and --name choose a beam of a codebook; give that with --beam")
    if feed is not None and (path is None or beam_path is not None):
        raise InputError("--feed is for the beam that -o saves, and --beam brings its own; leave it out")
    beam = None if beam_path is None else options.the_beam(beam_path, index, name)
    profile = beam.profile if beam else options.the_profile(profile_name or "")
    model = {"feed": beam.feed, "calibration": beam.calibration, "carrier": beam.carrier} if beam else {"feed": feed}
    if path is not None:
        profile.require_feed(model["feed"])
    with connected(profile, **link) as array:
        held = array.read()
    if csv is not None:
        write_file(csv, held.as_csv(profile))
    if path is not None:
        from_readback(profile, held.codes, held.active, held.gain_codes, **model).save(path)
    keys, text = check_readback(beam, held, str(beam_path)) if beam else ({}, None)
    saved = {} if path is None else {"output": path}
    wrote = output.wrote(csv), output.wrote(path)
    output.report(held.as_dict() | keys | saved, str(held), *wrote, text, passed=keys.get("passed", True))


@output.command
@click.argument("book_path", metavar="BOOK")
@port_options
def store(book_path: str, **link: Any) -> None:
    """Put a codebook in the chips' own beam memory, or in an FPGA controller's."""
    book = ih.load_codebook(book_path)
    with connected(book.profile, **link) as array, output.progress("storing", shown=not link["trace"]) as progress:
        array.store(book, progress=progress)
    place, end = ("chips", "a reset") if array.stores_in_chips else ("controller", "a new bitstream")
    text = f"Stored {len(book)} beams in the {place}, and read them back. They stay until {end} or power-off."
    output.report({"beams": len(book), "verified": True}, text)


@output.command
@click.argument("book_path", metavar="BOOK")
@options.which_beam
@click.option("--from", "source", type=options.choice("flash", "chips"), help="[default: flash, if it has beams]")
@port_options
def switch(book_path: str, index: int | None, name: str | None, source: Any, **link: Any) -> None:
    """Make live a beam that the device has stored."""
    book, key = ih.load_codebook(book_path), options.the_key(index, name)
    with needing_stored_beams(link["port"]):
        result, text, passed = make_live(book[key], lambda array: array.switch(book, key, source=source), **link)
    output.report(result, text, passed=passed)


@output.command
def ports() -> None:
    """List this computer's serial ports and FTDI adapters."""
    from infocus_hw.link.direct.adapters import list_adapters
    from infocus_hw.link.serial.ports import list_ports

    found = list_ports()
    found += list_adapters(found)
    rows = [("port", "description", "USB id", "serial number"), *([cell or "" for cell in p.values()] for p in found)]
    nothing = "No serial ports found. Check the cable and the adapter's driver, or use emu:// for the emulator."
    output.report({"ports": found}, table(rows, "<<<<") if found else nothing)


def _until_the_end(array: "Array", started: "StepReport") -> "StepReport":
    report = before = started
    try:
        output.note("Stepping. Ctrl-C stops it.")
        while report.state == "running":
            time.sleep(_ASK_EVERY)
            before, report = report, array.step()
    except KeyboardInterrupt:
        report = array.step(stop=True)
    if report.state == "idle":
        raise OutcomeUnknownError(
            f"the bridge restarted after {before.steps:,} steps or more; check its power. "
            "It is unknown which beam is live: load one."
        )
    return dataclasses.replace(report, elements_off=started.elements_off)


@output.command
@click.argument("book_path", metavar="BOOK")
@click.option("--trigger", is_flag=True, help="Start: each rising edge of the trigger pin makes the next beam live.")
@click.option("--dwell", type=options.TIME, help="Start: hold each beam, with the live output high, for this long.")
@click.option("--status", is_flag=True, help="Read the step count and the missed triggers.")
@click.option("--stop", is_flag=True, help="Stop, keep the live beam, and read the counts.")
@click.option("--sequence", type=options.BEAMS, help="Indices or names, such as 0,2,1.  [default: every beam]")
@click.option("--passes", type=options.INTEGER, help="Times to go through them.  [default: for ever]")
@click.option("--from", "source", type=options.choice("flash", "chips"), help="[default: flash, if it has beams]")
@click.option("--wait", is_flag=True, help="Keep the port open until the last pass ends, or Ctrl-C stops it.")
@port_options
def step(book_path: str, status: bool, stop: bool, wait: bool, **given: Any) -> None:
    """Step through the beams that a bridge has stored, on its trigger pin or a dwell time."""
    plan = {name: given.pop(name) for name in ("trigger", "dwell", "sequence", "passes", "source")}
    if plan["trigger"] + (plan["dwell"] is not None) + status + stop != 1:
        raise InputError("give one of --trigger or --dwell TIME to start, --status, or --stop")
    if (status or stop) and any(plan[name] is not None for name in ("sequence", "passes", "source")):
        raise InputError("--sequence, --passes and --from are for starting; give them with --trigger or --dwell")
    book = ih.load_codebook(book_path)
    with needing_stored_beams(given["port"]), connected(book.profile, **given) as array:
        report = array.step(stop=stop) if status or stop else array.step(book, **plan)
        if wait and report.state == "running":
            report = _until_the_end(array, report)
    unchecked = (status or stop) and report.index is not None
    output.report(report.as_dict(), str(report), _OWN_NUMBERS if unchecked else None)
    if wait and plan["passes"] and report.state != "finished":
        click.get_current_context().exit(INTERRUPTED)


COMMANDS = [ports, load, readback, store, switch, step]
