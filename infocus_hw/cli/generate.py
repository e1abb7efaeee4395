"""The commands that write files for other tools: exports, ROMs and firmware."""

from typing import Any

import click

import infocus_hw as ih
from infocus_hw.beams.options import DesignOptions, ModelOptions
from infocus_hw.cli import options, output
from infocus_hw.errors import InputError
from infocus_hw.generate.firmware.boards import BOARDS
from infocus_hw.generate.rom.options import FORMATS
from infocus_hw.inputs import units
from infocus_hw.inputs.kinds import kind_of

_CLOCK = options.Parsed("frequency", lambda text: units.parse(text, units.CLOCK))

_fpga_options = options.together(
    click.option("--clock", type=_CLOCK, help="FPGA: the controller's clock.  [default: 50MHz]"),
    click.option("--lanes", type=options.INTEGER, help="FPGA: parallel data lines for the tiles.  [default: 1]"),
    click.option(
        "--sequence",
        type=options.BEAMS,
        help="FPGA: the sequencer's list of indices or names, such as 0,2,1.  [default: every beam]",
    ),
    click.option("--no-sequencer", is_flag=True, default=None, help="FPGA: leave out the sequencer."),
    click.option("--no-axi", is_flag=True, default=None, help="FPGA: leave out the AXI4-Lite port."),
    click.option("--writable", is_flag=True, default=None, help="FPGA: keep beams in RAM, to be written at run time."),
    click.option(
        "--slots", type=options.INTEGER, help="FPGA: how many beams that RAM stores.  [default: what an HX8K holds]"
    ),
    click.option("--uart", is_flag=True, default=None, help="FPGA: --writable, with a serial port for fpga:PORT."),
    click.option("--settle", type=options.TIME, help="FPGA: from a beam going live until `settled` rises."),
    click.option("--prefix", metavar="NAME", help="FPGA: begins the names in Verilog and C.  [default: infocus]"),
)


@output.command
@click.argument("beam_path", metavar="BEAM")
@click.option(
    "--format",
    "kind",
    type=options.choice("spi", "registers", "csv", "weights", "hfss", "cst"),
    help="The first three hold what the board is set to, and the others what radiates. Needed without --template.",
)
@click.option("--template", metavar="FILE", help="A Jinja template of your own.")
@click.option("--source-names", metavar="NAME", help="HFSS's, with {} for the element's number.  [default: Port{}:1]")
@options.output("FILE", "The file to write. Weights are a table, unless it ends in .npy or .mat.")
@options.which_beam
def export(
    beam_path: str, kind: str | None, template: str | None, source_names: str | None, path: str, **which: Any
) -> None:
    """Write a beam as SPI frames, registers, a table, weights, or a solver's excitations.

    Without --index or --name, weights are those of a whole codebook.
    """
    whole = kind in ("weights", None) and template is None and set(which.values()) == {None}
    beams = ih.load_codebook(beam_path) if whole and kind_of(beam_path) == "codebook" else None
    made = ih.export(
        beams or options.the_beam(beam_path, **which), path, kind, template=template, source_names=source_names
    )
    output.report(made.as_dict(), str(made))


@output.command
@click.argument("book_path", metavar="BOOK")
@click.option("--format", type=options.choice(*FORMATS), help="[default: by the file's ending]")
@click.option("--width", type=options.INTEGER, metavar="BITS", help="Of a word.  [default: 32]")
@click.option("--layout", type=options.choice("codes", "registers"), help="[default: codes]")
@click.option("--depth", type=options.INTEGER, metavar="WORDS", help="Pad with zeros to this; overflow is refused.")
@click.option("--byte-order", type=options.choice("little", "big"), help="[default: little; big for word addresses]")
@click.option(
    "--addressing", type=options.choice("byte", "word"), help="Intel HEX; Quartus wants word.  [default: byte]"
)
@click.option("--base", type=options.INTEGER, metavar="ADDRESS", help="Intel HEX: where the ROM starts.  [default: 0]")
@click.option("--per-tile", is_flag=True, default=None, help="One file for each tile: FILE_tile1 and so on.")
@click.option(
    "--grid",
    metavar="X,Y,Z",
    help="In place of the beams, the number of the best one at each position. Each part is FIRST:LAST:STEP or one "
    "value. DISTANCE@ANGLE will also do, such as 2m@-60:60:1.",
)
@click.option("--name", help="Of the module, entity or C array.  [default: the file's]")
@click.option("--template", metavar="FILE", help="A Jinja template in place of ours.")
@click.option("-o", "--output", "path", type=options.OUTPUT, metavar="FILE", help="The ROM, and FILE.json beside it.")
@click.option("--verify", metavar="FILE", help="Read this ROM back, and compare it with the codebook.")
def rom(
    book_path: str, name: str | None, template: str | None, path: str | None, verify: str | None, **shape: Any
) -> None:
    """Write a codebook as a ROM file, or verify one."""

    if path is not None and verify is None:
        with output.progress("looking up", shown=shape["grid"] is not None) as progress:
            written = ih.write_rom(
                ih.load_codebook(book_path), path, name=name, template=template, progress=progress, **shape
            )
        output.report(written.as_dict(), str(written))
    elif verify is not None and path is None:
        book = ih.load_codebook(book_path)
        with output.progress("verifying") as progress:
            check = ih.verify_rom(book, verify, progress=progress, **shape)
        output.report(check.as_dict(), str(check), passed=check.passed)
    else:
        raise InputError("give either -o FILE to write a ROM, or --verify FILE to check one")


def _pin(text: str) -> tuple[str, list[int]]:
    signal, equals, pins = (part.strip().casefold() for part in text.partition("="))
    if not (signal and equals and pins):
        raise InputError(f"{text!r} is not SIGNAL=PIN; write it as in latch=7 or select=5,6")
    return signal, [] if pins == "none" else [units.parse_integer(pin) for pin in pins.split(",")]


@output.command
@options.profile
@click.option("--board", type=options.choice(*BOARDS, "fpga"), required=True, help="arduino is the Uno.")
@click.option("--codebook", metavar="BOOK", help="Beams to build in, for `switch` and `step`, or for the FPGA's ROM.")
@click.option("--baud", type=options.INTEGER, help="[default: the profile's]")
@click.option("--no-readback", is_flag=True, help="The chips' data output is not wired.")
@click.option(
    "--pin",
    "pins",
    type=options.Parsed("signal=pin", _pin),
    multiple=True,
    help="Move sck, mosi, miso, select, latch, trigger or live, as in --pin select=5,6 --pin trigger=none.",
)
@click.option(
    "--engine/--no-engine",
    default=None,
    help="The bridge computes compact beams, for the next five options.  [default: where it fits and helps]",
)
@options.design_options(leave_out=DesignOptions.declared())
@_fpga_options
@click.option("--force", is_flag=True, help="Replace files in DIR that you have changed.")
@options.output("DIR", "The folder to write.")
def firmware(
    profile_name: str, board: str, codebook: str | None, pins: list[tuple[str, list[int]]], path: str, **settings: Any
) -> None:
    """Generate the serial-to-SPI bridge for a microcontroller, or a beam controller for an FPGA."""

    if len(dict(pins)) < len(pins):
        raise InputError("--pin names a signal twice; give all the selects at once, as in --pin select=5,6")
    for part in ("readback", "sequencer", "axi"):
        settings[part] = False if settings.pop(f"no_{part}") else None
    if model := options.design_keywords({name: settings.pop(name) for name in ModelOptions.declared()}):
        if settings["engine"] is False:
            raise InputError(f"--{next(iter(model))} is for the engine; leave out either it or --no-engine")
        settings["engine"] = model
    profile, book = options.the_profile(profile_name), None if codebook is None else ih.load_codebook(codebook)
    made = ih.write_firmware(profile, board, path, codebook=book, pins=dict(pins) or None, **settings)
    output.report(made.as_dict(), str(made))


COMMANDS = [export, rom, firmware]
