import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import rigs.no_usb.sitecustomize  # noqa: F401
from infocus_emulator import Emulator, Impairments
from support import curves, db, direct_sum, emulating, frames_of, profile, run

KIOSK = "design --profile kiosk-60ghz --distance 30cm"
FIGURES = {"min_gain_db", "max_gain_db", "ripple_db", "rate_bps", "dispersion_factor"}


def test_demo(cli, drawn):
    result = cli("demo --json").json
    assert (result["elements"], result["tiles"], result["verified"]) == (124_980, 533, True)
    assert 34_112 < result["bytes_sent"] <= 1.05 * 34_112
    worst = {method: gains.min() for method, (_, gains) in curves(drawn[0]).items()}
    assert worst == {method: figures["min_gain_db"] for method, figures in result["methods"].items()}
    assert Path("infocus-demo.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("serving", [[], ["--tcp", "0"]])
def test_the_papers_array_through_a_port_into_another_process(cli, serving):
    paper = "design --profile paper-300ghz --distance 15cm"
    assert set(cli(f"{paper} --angle -60deg -o b.npz --json").json) >= FIGURES
    cli(f"{paper} --angle 60 -o wrong.npz")
    with emulating("--profile", "paper-300ghz", "--state", "s.npz", *serving) as (process, port):
        assert port.startswith("socket://127.0.0.1:" if serving else "/dev/")
        assert cli(f"load b.npz --port {port} --json").json["verified"]
        assert np.array_equal(np.load("s.npz")["codes"], np.load("b.npz")["codes"])
        assert json.loads(process.stdout.readline())["latch"] == 1
        assert cli("check b.npz --against s.npz --json").json["max_error_db"] < 1e-6
        cli(f"readback --beam b.npz --port {port}")

        cli(f"load wrong.npz --port {port}")
        assert cli("check b.npz --against s.npz --json", 1).json["passed"] is False
        cli(f"readback --beam b.npz --port {port}", 1)
    assert process.returncode == 0


def test_a_tile_flipped_inside_the_emulator_fails_the_load(cli, refused):
    cli("design --profile paper-300ghz --distance 15cm -o b.npz")
    with emulating("--profile", "paper-300ghz", "--state", "s.npz", "--corrupt-tiles", "300") as (_, port):
        refused(f"load b.npz --port {port}", "tile 300", 3)
    assert not Path("s.npz").exists()


def test_a_load_into_emu_fails_when_the_live_beam_differs(cli):
    cli(f"{KIOSK} -o b.npz")
    emulator = Emulator(profile("kiosk-60ghz"), impairments=Impairments(missed_latches=[1]))
    result = cli(f"load b.npz --port {emulator.url} --json", 1).json
    assert result["verified"] is False


def test_a_beam_for_another_profile_is_refused_before_any_write(cli):
    cli("design --profile stingray-tx --distance 1m -o b.npz")
    ran = cli("load b.npz --port emu://stingray-rx --trace", 2)
    assert "another profile" in ran.err
    assert "> HELLO" in ran.err
    assert "WRITE" not in ran.err


def test_response_csv_and_plot(cli, drawn):
    cli(f"{KIOSK} --angle 40 --azimuth -30 --bandwidth '6 GHz' -o b.npz")
    assert set(cli("response b.npz --points 33 --probe 18cm,-9cm,22cm --csv g.csv --plot g.png --json").json) >= FIGURES
    table, beam = np.genfromtxt("g.csv", delimiter=",", names=True), np.load("b.npz")
    assert table.dtype.names == ("frequency_hz", "gain_db", "phase_deg")
    g = direct_sum(beam["positions"], beam["phases"], (0.18, -0.09, 0.22), np.linspace(57e9, 63e9, 33))
    np.testing.assert_allclose(table["gain_db"], db(g), atol=1e-5)
    np.testing.assert_allclose(table["phase_deg"], np.angle(g, deg=True), atol=1e-4)
    saved = np.loadtxt("g.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(np.transpose(curves(drawn[0])["infocus"]), saved[:, :2] / (1e9, 1))


def test_the_summary_says_when_infocus_cannot_help(cli):
    assert "too small for InFocus to help" in cli(f"{KIOSK} -o b.npz").out
    assert "InFocus" not in cli(f"{KIOSK} --angle 60 -o b.npz").out + cli("response b.npz --probe 0,0,1").out
    assert "does not help here" in cli("design --profile kiosk-60ghz --distance 20cm --angle 24 -o b.npz").out


def test_exports(cli, refused):
    cli("design --profile cn0566 --distance 1km --method standard --angle 10 -o b.npz")
    codes = np.load("b.npz")["codes"].tolist()
    for kind in ("spi", "registers", "csv"):
        cli(f"export b.npz --format {kind} -o b.{kind}")
    assert frames_of(Path("b.spi").read_text())[0] == "0 24 000081"
    assert Path("b.registers").read_text().splitlines()[:2] == [
        "tile,select,address,register,value",
        "1,0,0,0x010,0xFF",
    ]
    assert np.genfromtxt("b.csv", delimiter=",", names=True)["code"].tolist() == codes
    Path("mine.j2").write_text("{{ profile.name }} {{ codes }} {{ tiles[1].registers[0].value | hex }}")
    cli("export b.npz --template mine.j2 -o mine.txt")
    Path("mine.j2").write_text("fine\n{{ code }}")
    refused("export b.npz --format csv --template mine.j2 -o mine.txt", "line 2: 'code' is undefined")
    assert Path("mine.txt").read_text() == f"cn0566 {codes} FF"


@pytest.mark.parametrize(
    ("line", "words", "status"),
    [
        (f"{KIOSK} --angle 90 -o out", "not in front", 2),
        (f"{KIOSK} --angle nan -o out", "not a finite", 2),
        (f"{KIOSK} --bandwidth 120GHz -o out", "reaches 0 Hz", 2),
        (f"{KIOSK} --carrier 300 -o out", "did you mean 300GHz", 2),
        (f"{KIOSK} --target 0,0,1 -o out", "either", 2),
        (f"{KIOSK} --calibration none.csv -o out", "cannot read none.csv", 2),
        (f"{KIOSK} -o none/out", "cannot write", 2),
        ("design --profile kiosk-60ghz --target 0,0,-1 -o out", "behind", 2),
        ("design --profile kiosk-60ghz --target 1,0,0 -o out", "in its plane", 2),
        ("design --profile kiosk60 --distance 1 -o out", "did you mean 'kiosk-60ghz'", 2),
        ("response cut.npz --csv out", "cut short", 2),
        ("response foreign.npz --csv out", "not an infocus-hw beam", 2),
        ("response b.npz --csv out --plot g.txt", "end its name", 2),
        ("response b.npz --points 1 --csv out", "points", 2),
        ("export b.npz --format spi -o b.npz", "both an input and an output", 2),
        ("export fine.npz --format csv -o out", "studied but not", 2),
        ("load fine.npz --port emu://", "studied but not", 2),
        ("load b.npz", "--port", 2),
        ("load b.npz --port ./none", "no such port", 3),
        ("check b.npz --against b.npz", "not an infocus-hw emulator state", 2),
    ],
)
def test_bad_input_gets_one_line_and_spoils_nothing(cli, refused, line, words, status):
    cli(f"{KIOSK} -o b.npz")
    cli(f"{KIOSK} --bits 5 -o fine.npz")
    Path("cut.npz").write_bytes(Path("b.npz").read_bytes()[:-99])
    np.savez("foreign.npz", codes=[1])
    Path("out").write_text("old")
    before = sorted(os.listdir())
    refused(line, words, status)
    assert cli(f"{line} --json", status).json["exit_status"] == status
    assert (Path("out").read_text(), sorted(os.listdir())) == ("old", before)


@pytest.mark.parametrize("line", ["--json profiles", "profiles --json", "profiles show cn0566 --json", "ports --json"])
def test_json_everywhere(cli, line):
    assert isinstance(cli(line).json, dict)


def test_help_imports_nothing_heavy():
    code = "import sys; from infocus_hw.cli import main; main(['--help']); print(*sys.modules)"
    assert not {"numpy", "pydantic", "matplotlib", "scipy", "jinja2"} & set(run(sys.executable, "-c", code).split())
