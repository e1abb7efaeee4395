"""The page in headless Chromium, judged by the emulator's own state. It runs whichever infocus-hw is installed."""

import contextlib
import re
import shlex
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator
from infocus_hw.inputs.units import parse_place
from rigs.browser import Tabs, chromium, drag, enter, pixel_of, serving, traces, until
from support import db, direct_sum, profile, run

pytestmark = pytest.mark.slow

KIOSK, PHASER = "kiosk-60ghz", "cn0566"
DRIVER = """
class Board:
    def write(self, beam):
        assert beam.target.x == 0, "cable <i>out</i>"

board = Board()
"""
SLOW_METER = """
import time

class Meter:
    def measure(self, frequencies, probe):
        time.sleep(1)
        return [1.0] * len(frequencies)

meter = Meter()
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def serve(browser):
    """Starts a server with these options, and gives its tabs."""
    with contextlib.ExitStack() as stack:

        def start(board, port, *options):
            served = stack.enter_context(serving("--profile", board, "--port", port, *options))
            return stack.enter_context(contextlib.closing(Tabs(browser, *served)))

        yield start


@pytest.fixture
def panel(serve):
    """Starts an emulator and a server on it, and gives the emulator and the tabs."""
    with contextlib.ExitStack() as stack:

        def start(board, *options):
            emulator = Emulator(ih.load_profile(board))
            return emulator, serve(board, stack.enter_context(emulator.serve("127.0.0.1:0")).port, *options)

        yield start


def has(emulator, target, **options):
    return (emulator.state().codes == ih.design(emulator.profile, target, **options).codes).all()


def share_in_phase(emulator, point):
    """At the carrier, from 0 to 1."""
    board, state = emulator.profile, emulator.state()
    reached = direct_sum(board.positions, state.phases, point, [board.carrier], state.amplitudes)
    return abs(reached[0]) / abs(
        direct_sum(board.positions, 0.0, (0, 0, 1e3), [board.carrier])[0] * 1e3 / np.linalg.norm(point)
    )


def draws_as_live(page, emulator, point):
    board, state = emulator.profile, emulator.state()
    wanted = db(direct_sum(board.positions, state.phases, point, board.band.frequencies()[::73], state.amplitudes))
    dash, drawn = traces(page, "response").get("live", (None, np.zeros(512)))
    return dash == "solid" and np.allclose(drawn[::73], wanted, atol=0.05)


def place_shown(page):
    return parse_place(page.locator("#target").input_value())


def colour_at(page, canvas, plot, x, y):
    """What a canvas has at a place on the axes of its plot."""
    return page.locator(canvas).evaluate(
        """(canvas, [x, y]) => {
            const { left, top, width, height } = canvas.getBoundingClientRect();
            const pixel = [((x - left) / width) * canvas.width, ((y - top) / height) * canvas.height];
            return [...canvas.getContext("2d").getImageData(...pixel, 1, 1).data];
        }""",
        pixel_of(page, plot, x, y),
    )


def test_dragging_moves_the_live_beam(panel, expect):
    emulator, tabs = panel(KIOSK)
    page = tabs.open()
    expect(page.locator("#status")).to_have_text("No beam is known to be live")
    page.get_by_label("Method").select_option("standard")
    page.get_by_label("As I drag or type").check()
    page.locator("#receiver").hover()
    page.mouse.down()
    for x, z in [(0.12, 0.25), (-0.2, 0.35)]:
        page.mouse.move(*pixel_of(page, "map", x, z), steps=10)
        until(page, lambda x=x, z=z: share_in_phase(emulator, (x, 0, z)) > 0.9)
    page.mouse.up()
    until(page, lambda: has(emulator, place_shown(page), method="standard"))
    until(page, lambda: draws_as_live(page, emulator, place_shown(page)))
    assert place_shown(page) == pytest.approx((-0.2, 0, 0.35), abs=0.003)
    expect(page.locator("#status")).to_contain_text("Live: ")
    greens = [colour_at(page, "#gain", "map", x, 0.35)[1] for x in np.arange(-30, 31, 2) / 100]
    assert np.argmax(greens) == 5
    peak = re.search(r"peak at −([\d.]+)°", page.locator("#pattern-note").text_content())
    assert float(peak[1]) == pytest.approx(np.degrees(np.arctan2(0.2, 0.35)), abs=0.5)

    page.get_by_label("Down–up").check()
    drag(page, 0.1, 0.3)
    until(page, lambda: share_in_phase(emulator, (-0.2, 0.1, 0.3)) > 0.85)
    for height in (768, 640):
        page.set_viewport_size({"width": 1366, "height": height})
        expect(page.get_by_role("button", name="Copy Python")).to_be_in_viewport(ratio=1)
        assert page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [1366, height]


def test_opening_and_designing_change_nothing_until_load_is_pressed(panel, expect):
    emulator, tabs = panel(KIOSK)
    tabs.post("design", target=[0.05, 0, 0.3], method="flat")
    latches, page = emulator.latches, tabs.open()
    until(page, lambda: draws_as_live(page, emulator, (0.05, 0, 0.3)))
    expect(page.get_by_label("Method")).to_have_value("flat")
    assert {method for method, _ in tabs.asked} == {"GET"}

    enter(page, "Azimuth (°)", "-20")
    expect(page.locator("#map-badge")).to_have_text("Designed, not loaded: flat")
    until(page, lambda: traces(page, "response").get("designed", ["solid"])[0] != "solid")
    assert draws_as_live(page, emulator, (0.05, 0, 0.3))
    expect(page.get_by_label("Phase (°)")).to_be_disabled()
    page.get_by_label("Live", exact=True).check()
    expect(page.locator("#map-badge")).to_have_text("Live: flat")
    assert emulator.latches == latches

    page.get_by_role("button", name="Load").click()
    until(page, lambda: share_in_phase(emulator, tuple(ih.Target.polar(0.304, -20))) > 0.5)
    until(page, lambda: list(traces(page, "response")) == ["live"] and draws_as_live(page, emulator, place_shown(page)))


def test_an_element_is_switched_off_and_set_and_a_bad_value_changes_nothing(panel, expect):
    emulator, tabs = panel("stingray-rx")
    tabs.post("design", target="2m@20")
    page, before, places = tabs.open(), emulator.state(), emulator.profile.positions[:, :2]
    page.mouse.click(*pixel_of(page, "phases", *places[10]))
    expect(page.get_by_label("Element", exact=True)).to_have_value("11")
    expect(page.get_by_label("On", exact=True)).to_be_checked()
    page.get_by_label("On", exact=True).uncheck()
    until(page, lambda: emulator.state().amplitudes[10] == 0)
    assert np.flatnonzero(emulator.state().amplitudes != before.amplitudes).tolist() == [10]
    expect(page.locator("#elements-note")).to_contain_text("1 off")
    dark = [max(colour_at(page, "#gains + canvas", "gains", *place + 0.004)[:3]) < 40 for place in places]
    assert np.flatnonzero(dark).tolist() == [10]

    enter(page, "Element", "3")
    enter(page, "Phase (°)", "91")
    enter(page, "Gain (dB)", "-6")
    until(page, lambda: emulator.state().amplitudes[2] == pytest.approx(0.5, abs=0.03))
    assert np.degrees(emulator.state().phases[2]) == pytest.approx(90, abs=2)
    assert set(np.flatnonzero(emulator.state().codes != before.codes)) - {10} == {2}

    latches = emulator.latches
    page.get_by_label("As I drag or type").check()
    for label, bad, words, good in [
        ("Gain (dB)", "3", "0 dB is full gain", None),
        ("Element", "33", "from 1 to 32", None),
        ("Azimuth (°)", "95", "between -90 and 90", "20"),
        ("Distance", "2 parsecs", "no unit of length", "2m"),
        ("Nulls", "2m@20", "is on the target", ""),
        ("Taper", "<b>hann</b>", "<b>hann</b>", ""),
    ]:
        field = enter(page, label, bad)
        error = page.locator(f"#{field.get_attribute('aria-describedby')}")
        expect(error).to_contain_text(words)
        expect(field).to_have_attribute("aria-invalid", "true")
        assert 0 < error.bounding_box()["y"] - field.bounding_box()["y"] < 50
        assert emulator.latches == latches
        if good is not None:
            shown = page.locator("body").get_attribute("data-beam")
            enter(page, label, good)
            expect(error).to_be_hidden()
            expect(page.locator("body")).not_to_have_attribute("data-beam", shown)
            latches = emulator.latches
    assert has(emulator, ih.Target.polar(2, 20))


def test_a_lost_emulator_and_a_lost_server_show_and_nothing_is_drawn_as_live(serve, expect):
    emulator = Emulator(profile(PHASER))
    with emulator.serve("127.0.0.1:0") as line:
        tabs = serve(PHASER, line.port)
        tabs.post("design", target="2m@20")
        page = tabs.open()
        expect(page.locator("#map-badge")).to_have_text("Live: infocus")
    expect(page.locator("#status")).to_have_text("Board lost", timeout=8000)
    until(page, lambda: traces(page, "pattern") == traces(page, "response") == {}, 2)
    expect(page.locator("#gain")).to_be_hidden()
    enter(page, "Azimuth (°)", "-10")
    expect(page.locator("#map-badge")).to_contain_text("Designed")
    page.get_by_role("button", name="Load").click()
    expect(page.locator("#load-error")).to_contain_text("the board is lost")
    assert has(emulator, ih.Target.polar(2, 20))

    with emulator.serve(line.port.removeprefix("socket://")):
        expect(page.locator("#alarm")).to_be_hidden()
        page.get_by_role("button", name="Load").click()
        until(page, lambda: has(emulator, ih.Target.polar(2, -10)))
        expect(page.locator("#map-badge")).to_have_text("Live: infocus")
        tabs.process.send_signal(signal.SIGSTOP)
        expect(page.locator("#status")).to_have_text("No server", timeout=8000)
        tabs.process.send_signal(signal.SIGCONT)
        expect(page.locator("#map-badge")).to_have_text("Live: infocus")
        tabs.process.kill()
        expect(page.locator("#status")).to_have_text("No server", timeout=2500)
        until(page, lambda: traces(page, "pattern") == {}, 2)


def test_an_unknown_outcome_shows(serve, expect):
    Path("driver.py").write_text(DRIVER)
    page = serve(PHASER, "python:driver:board").open()
    page.get_by_label("As I drag or type").check()
    page.get_by_label("Distance").press("Enter")
    expect(page.locator("#status")).to_have_text("Sent, but nothing was verified")
    expect(page.locator("#map-badge")).to_have_text("Sent, not verified: infocus")
    enter(page, "Azimuth (°)", "10")
    expect(page.locator("#status")).to_have_text("It is unknown which beam is live")
    for place in ("#alarm", "#load-error"):
        expect(page.locator(place)).to_contain_text("cable <i>out</i>")
    until(page, lambda: traces(page, "response") == {})


def test_a_search_that_a_script_began_shows_and_is_stopped(panel, expect):
    Path("slow.py").write_text(SLOW_METER)
    emulator, tabs = panel(PHASER, "--instrument", "slow:meter")
    tabs.post("design", target="2m@20")
    page = tabs.open()
    tabs.post("verify", wait=0)
    expect(page.locator("#map-badge")).to_contain_text("verify is trying")
    until(page, lambda: not has(emulator, ih.Target.polar(2, 20)))
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#map-badge")).to_have_text("Live: infocus", timeout=10_000)
    assert has(emulator, ih.Target.polar(2, 20))


def test_a_verify_that_fails_shows_until_another_beam_is_loaded(panel, expect):
    Path("deaf.py").write_text(
        "class Meter:\n    def measure(self, hertz, probe):\n        return [1.0] * len(hertz)\n"
    )
    _, tabs = panel(PHASER, "--instrument", "deaf:Meter")
    tabs.post("design", target="2m@20")
    page = tabs.open()
    tabs.post("verify")
    expect(page.locator("#status")).to_have_text("Loaded, but verify did not pass")
    tabs.post("design", target="2m@10")
    expect(page.locator("#status")).to_have_text("Live: read back from the chips")


def test_two_tabs_follow_each_other_and_the_keyboard_is_enough(panel, expect):
    emulator, tabs = panel(PHASER)
    first, second = tabs.open(), tabs.open()
    enter(first, "Taper", "chebyshev:26")
    enter(first, "or its place: x, y, z", "50cm, 0, 2m")
    first.get_by_role("button", name="Load").press("Enter")
    until(first, lambda: has(emulator, (0.5, 0, 2), taper="chebyshev:26"))
    expect(second.get_by_label("Taper")).to_have_value("chebyshev:26")
    expect(second.locator("#target")).to_have_value("0.5 m, 0 m, 2 m")
    expect(second.locator("#map-badge")).to_have_text("Live: infocus")

    second.get_by_label("As I drag or type").press("Space")
    for _ in range(20):
        second.locator("#receiver").press("ArrowLeft")
    assert place_shown(second) == pytest.approx((0.5 - 20 * 3.2 / 40, 0, 2), abs=0.03)
    until(second, lambda: has(emulator, place_shown(second), taper="chebyshev:26"))
    assert emulator.state().amplitudes[0] < 0.5
    until(first, lambda: place_shown(first) == place_shown(second))
    until(first, lambda: first.locator("#receiver").bounding_box() == second.locator("#receiver").bounding_box())

    first.locator("#faces").focus()
    for key in ("ArrowRight", "ArrowRight", "Tab", "Tab", "Tab", "Tab", "Space"):
        first.keyboard.press(key)
    until(first, lambda: np.flatnonzero(emulator.state().amplitudes == 0).tolist() == [2])
    expect(second.locator("#elements-note")).to_contain_text("1 off")
    until(first, lambda: traces(first, "pattern") == traces(second, "pattern"))


def test_the_saved_beam_the_command_and_the_python_are_the_live_beam(panel, expect):
    emulator, tabs = panel("opensource-ris")
    page = tabs.open()
    page.get_by_role("button", name="Load").click()
    expect(page.locator("#feed-error")).to_contain_text("feed")
    enter(page, "Feed: x, y, z", "0.2, 0, 0.5")
    enter(page, "Distance", "far")
    enter(page, "Elevation (°)", "10")
    page.get_by_role("button", name="Load").click()
    until(page, lambda: has(emulator, ih.Target.towards("far", 0, 10), feed=(0.2, 0, 0.5)))
    expect(page.locator("#keep-legend")).to_have_text("Keep the live beam")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save").click()
    assert (ih.load_beam(saved.value.path()).codes == emulator.state().codes).all()

    page.get_by_role("button", name="Copy command").click()
    expect(page.locator("#script")).to_contain_text("on the clipboard")
    design = page.evaluate("navigator.clipboard.readText()").splitlines()[0]
    run(sys.executable, "-m", "infocus_hw", *shlex.split(design)[1:])
    assert (ih.load_beam("beam.npz").codes == emulator.state().codes).all()
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Copy Python").click()
    expect(page.get_by_label("The text to copy")).to_have_value(re.compile(r"ih\.design\("))


def test_the_largest_array_is_steered_and_one_of_its_elements_set(panel, expect):
    emulator, tabs = panel("paper-300ghz")
    page = tabs.open()
    page.get_by_label("As I drag or type").check()
    drag(page, 0.08, 0.13, steps=3)
    until(page, lambda: has(emulator, place_shown(page)) and draws_as_live(page, emulator, place_shown(page)))
    expect(page.locator("#map-note")).to_contain_text("fine lobes are missed")
    expect(page.locator("#close-up")).to_be_visible()
    before = emulator.state().codes
    enter(page, "Element", "124980")
    enter(page, "Phase (°)", str(np.degrees(emulator.state().phases[-1]) + 180))
    until(page, lambda: np.flatnonzero(emulator.state().codes != before).tolist() == [124_979])


def test_names_stay_text_the_strip_chart_measures_and_the_token_stays_hidden(serve, expect):
    name = "<img src=x><b>b</b>"
    Path("named.toml").write_text(f'extends = "cn0566"\nname = "{name}"')
    Path("targets.csv").write_text(f"name,x,y,z\nahead,0,0,2\n{name},1,0,2\n")
    run(
        sys.executable,
        "-m",
        "infocus_hw",
        "codebook",
        "--profile",
        "named.toml",
        "--targets",
        "targets.csv",
        "-o",
        "b.book",
    )
    tabs = serve("named.toml", "emu://", "--codebook", "b.book")
    page = tabs.open()
    expect(page.locator("h1")).to_have_text(name)
    page.get_by_label("A beam of the codebook").select_option(label=f"1: {name}")
    page.get_by_role("button", name="Switch to it").click()
    expect(page.locator("#target")).to_have_value("1 m, 0 m, 2 m")
    assert page.locator("img, b").count() == 0

    page.get_by_role("button", name="Start").click()
    for probe in ((1, 0, 2), (0, 0, 2)):
        enter(page, "Probe", ",".join(map(str, probe)))
        level = ih.response(ih.design(profile(PHASER), (1, 0, 2)), 3, probe=probe).gain_db[1]
        until(page, lambda level=level: page.evaluate("strip.data[0].y.at(-1)") == pytest.approx(level, abs=0.1))
        expect(page.locator("#level")).to_contain_text(f"{-level:.2f}"[:3])
    page.get_by_role("button", name="Pause").click()

    assert tabs.token not in page.url + page.content()
    page.reload()
    expect(page.locator("#status")).to_have_text("Live: read back from the chips")
    stranger = tabs.context.new_page()
    stranger.goto(tabs.url)
    enter(stranger, "Token, or the whole address", tabs.address)
    expect(stranger.locator("#status")).to_have_text("Live: read back from the chips")
