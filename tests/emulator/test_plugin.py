import sys

import pytest

import infocus_hw as ih
from infocus_emulator import Emulator
from support import profile, run

FIVE_LINES = """
import infocus_hw as ih
def test_beam(infocus_bench):
    beam = ih.design(infocus_bench.profile, ih.Target.polar(1, 20))
    infocus_bench.load(beam)
    infocus_bench.assert_response(beam, tolerance_db=0.5)
"""


def marked(arguments):
    return f"import pytest, infocus_emulator as emu\npytestmark = pytest.mark.infocus({arguments})" + FIVE_LINES


def outcome(pytester, source, *options, **counts):
    pytester.makepyfile(test_it=source)
    result = pytester.runpytest_subprocess("-rs", "--strict-markers", *options)
    result.assert_outcomes(**counts)
    return result.stdout.str()


@pytest.mark.slow
def test_the_profile_comes_from_the_flag_or_a_marker(pytester):
    outcome(pytester, FIVE_LINES, "--infocus-profile", "kiosk-60ghz", passed=1)
    pytester.makefile(".toml", mine='extends = "cn0566"')
    outcome(pytester, marked('"mine.toml"'), passed=1)
    assert "needs a profile" in outcome(pytester, FIVE_LINES, errors=1)
    assert "did you mean 'cn0566'" in outcome(pytester, marked('profile="cn566"'), errors=1)


@pytest.mark.slow
def test_a_failure_says_why_and_saves_the_plot(pytester):
    shown = outcome(pytester, marked('"cn0566", impairments=emu.Impairments(reversed_sign=True)'), failed=1)
    assert "the phase sign is reversed" in shown
    assert (pytester.path / "infocus-failures/test_it.py_test_beam.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (FIVE_LINES, "no instrument"),
        (marked('"kiosk-60ghz"'), "the board is cn0566"),
        (marked("impairments=emu.Impairments(snr_db=3)"), "impairs the emulator"),
    ],
    ids=["instrument", "profile", "impairments"],
)
def test_on_a_board_a_test_skips_with_its_reason(pytester, source, reason):
    with Emulator(profile("cn0566")).serve() as server:
        assert reason in outcome(
            pytester, source, "--infocus-profile=cn0566", f"--infocus-port={server.port}", skipped=1
        )


@pytest.mark.slow
@pytest.mark.parametrize("option", ["visa=X", "instrument=a:B", "channel=2", "sweep-timeout=5s", "dialect=pna"])
def test_an_instrument_without_a_port_is_refused(pytester, option):
    pytester.makepyfile(test_it=FIVE_LINES)
    result = pytester.runpytest("--infocus-profile=cn0566", f"--infocus-{option}")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert "give the board's port too" in result.stderr.str()


@pytest.mark.slow
def test_the_header_names_the_port_and_an_instrument_measures_through_iiod(pytester):
    emulator = Emulator(profile("cn0566"))
    pytester.makepyfile(
        test_it=FIVE_LINES.replace("assert_response(beam, tolerance_db=0.5)", "assert_verified(beam)"),
        meter=f"from infocus_emulator.protocol_emu import emulator_at\nit = emulator_at('{emulator.url}', None)",
    )
    assert "infocus: port emu:// (the emulator, not a board)" in pytester.runpytest("--collect-only").stdout.str()
    with emulator.serve("127.0.0.1:0", iio=True) as server:
        board = ["--infocus-profile=cn0566", f"--infocus-port={server.port}"]
        result = pytester.runpytest(*board, "--infocus-instrument=meter:it")
        result.assert_outcomes(passed=1)
        assert f"infocus: port {server.port}, instrument meter:it" in result.stdout.str()
        assert "are an analyser's" in pytester.runpytest(*board, "--infocus-channel=2").stdout.str()
    assert emulator.latches > 30


STORED = """
import pytest, infocus_hw as ih
from infocus_emulator import Impairments
pytestmark = pytest.mark.infocus("cn0566", impairments=Impairments(receiver=(0.5, 0, 2)), codebook="b.book")

def test_marked(infocus_bench, infocus_emulator, infocus_codebook):
    infocus_bench.array.switch(infocus_codebook, 1)
    assert (infocus_emulator.state().codes == infocus_codebook[1].codes).all()
    near = infocus_bench.measure((0, 0, 2)).min_gain_db
    infocus_emulator.receiver = (-0.5, 0, 2)
    assert infocus_bench.measure((0, 0, 2)).min_gain_db < near - 6

class TestBuilt:
    @pytest.fixture
    def infocus_codebook(self, tmp_path):
        return ih.build_codebook(ih.load_profile("cn0566"), [(1, 0, 2)], tmp_path / "other.book")

    def test_built(self, infocus_bench, infocus_codebook):
        infocus_bench.array.switch(infocus_codebook, 0)
        assert (infocus_bench.array.read().codes == infocus_codebook[0].codes).all()
"""


def test_the_emulator_takes_a_codebook_and_a_room(pytester):
    ih.build_codebook(profile("cn0566"), [(0, 0, 2), (0.5, 0, 2)], pytester.path / "b.book")
    pytester.makepyfile(test_it=STORED)
    pytester.runpytest().assert_outcomes(passed=2)


def test_loading_the_plugin_imports_no_library():
    modules = run(sys.executable, "-c", "import sys, infocus_emulator.pytest_plugin; print(*sys.modules)").split()
    assert not {"numpy", "serial", "pydantic", "click", "infocus_hw.errors"} & set(modules)
