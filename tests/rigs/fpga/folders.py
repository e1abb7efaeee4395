"""Generating a controller, and running the outside tools on it."""

import json
import re
import subprocess
from pathlib import Path

import infocus_hw as ih
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.rules import validate
from infocus_hw.generate.firmware.fpga.sources import generate_fpga
from infocus_hw.generate.firmware.write import write_folder
from support import ROOT, need, need_module, profile, quietly, run


def variant(name, **bus):
    """A profile, or the shipped one of that name, with other keys in its [bus]."""
    board = profile(name) if isinstance(name, str) else name
    data = json.loads(board.as_json)
    return Profile(validate(data | {"bus": data["bus"] | bus}, board.name))


def book_for(board, beams=3, **options):
    targets = [ih.Target.polar(1.0, -41 + 83 * number / beams, 20) for number in range(beams)]
    with quietly():
        return ih.build_codebook(board, targets, "beams.book", **{"method": "standard"} | options)


def generate(board, beams=3, book=None, **settings):
    """Writes the folder fw, and returns what is stated of it."""
    board = profile(board) if isinstance(board, str) else board
    made = generate_fpga(board, book or (book_for(board, beams) if beams else None), **settings)
    write_folder("fw", made.files)
    Path("stated.json").write_text(json.dumps(made.figures))
    return made.figures


def edit(name, old, new):
    path = Path("fw", name)
    assert path.read_text().count(old) == 1
    path.write_text(path.read_text().replace(old, new))


def make(*arguments, passes=True):
    need("make", "make")
    done = subprocess.run(["make", "-C", "fw", *arguments], capture_output=True, text=True, timeout=600)
    assert (done.returncode == 0) == passes, done.stdout + done.stderr
    return done.stdout + done.stderr


def ports(module):
    """The direction, range and name of each."""
    return re.findall(
        r"(in|out)put +\w+ +(\[.*?\])? *(\w+)", Path(f"fw/rtl/infocus_{module}.v").read_text().split(");")[0]
    )


def identity():
    return re.search(r"_ROM_ID +(0x\w+)", next(Path("fw/include").iterdir()).read_text())[1]


def run_header(include="fw/include"):
    """What header_check.cpp prints, with the header of that folder, against the Verilog."""
    need("verilator", "verilator")
    need("g++", "g++")
    sources = [*Path("fw/rtl").iterdir(), ROOT / "tests/rigs/fpga/header_check.cpp"]
    flags = ["-CFLAGS", f"-I{Path(include).resolve()}", "-MAKEFLAGS", "OPT_FAST=-O0 OPT_GLOBAL=-O0"]
    run("verilator", "--cc", "--exe", "--build", "--top-module", "infocus_top", *flags, *sources)
    return run("obj_dir/Vinfocus_top")


def breaks_a_claim(proof, steps):
    """Not for want of a lemma: from reset, the prover finds inputs that break the claims themselves."""
    need("yosys", "yosys")
    search = Path(f"fw/formal/{proof}.ys").read_text().replace("-formal", "-formal -DCLAIMS_ONLY -DONE_SHOT=0")
    search = search.replace("-tempinduct", "-tempinduct-baseonly").replace("steps 8", f"steps {steps}")
    Path("fw/search.ys").write_text(search)
    subprocess.run(["yosys", "-q", "-l", "search.log", "-s", "search.ys"], cwd="fw", capture_output=True)
    return "model found for base case: FAIL" in Path("fw/search.log").read_text()


def simulate(bench, tests, count, top="infocus_controller", sources=None, **build):
    """Runs the cocotb tests whose names match `tests`, of which there must be `count`."""
    need("iverilog", "iverilog")
    need_module("cocotb", "cocotb")
    from cocotb_tools.check_results import get_results
    from cocotb_tools.runner import get_runner

    runner = get_runner("icarus")
    runner.build(sources=sources or sorted(Path("fw/rtl").iterdir()), hdl_toplevel=top, always=True, **build)
    paths = {"BOOK": "beams.book", "STATED": "stated.json", "FOLDER": "fw"}
    environment = {name: str(Path(path).resolve()) for name, path in paths.items()}
    environment |= {"COCOTB_REWRITE_ASSERTION_FILES": f"{bench}.py", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    environment |= {"PYTHONWARNINGS": "ignore::DeprecationWarning"}
    results = runner.test(f"rigs.fpga.{bench}", top, test_filter=tests, extra_env=environment)
    assert get_results(results) == (count, 0)
