"""Profiles of [[panels]]: where the elements are, what is taken from the boards, and what is refused."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_hw.devices.joined import JoinedProfile
from infocus_hw.devices.schema import DRIVER_ONLY
from infocus_hw.devices.solved import Packed, PatternsSpec, Solved
from rigs.panels import FEED, PAIR, TARGET, WALL, joined, places, shipped, write_panels
from support import C, db, profile, quietly

PLAIN = """
[band]
carrier = "10GHz"
bandwidth = "100MHz"
[geometry]
shape = "grid"
columns = 2
rows = 2
pitch = "15mm"
[states]
bits = 6
sign = "lead"
"""


def two(name, turn=180, apart=0.06):
    return [(name, -apart, 0, 0), (name, apart, 0, turn)]


def test_elements_are_numbered_panel_after_panel_and_turned_anticlockwise():
    wall = shipped(WALL)
    assert (wall.elements, wall.tiles, wall.bits, wall.carrier) == (1024, 4, 1, 5.53e9)
    assert wall.positions[[0, 255, 512]] == pytest.approx(
        np.array([(-0.31, 0.2015, 0), (-0.01, 0.0065, 0), (-0.01, -0.2015, 0)])
    )
    assert {panel.profile.fingerprint for panel in wall.panels} == {profile("opensource-ris").fingerprint}
    upright = joined([("cn0566", 0, 0, 0), ("cn0566", 0.1, 0.02, 90)])
    assert upright.positions[8] == pytest.approx([0.1, 0.02 - 0.049, 0])


def test_the_fingerprint_follows_the_places_turns_and_order():
    others = [PAIR, PAIR[::-1], two("cn0566"), two("cn0566", 0), [("cn0566", 0, 0, 0)]]
    assert len({joined(each).fingerprint for each in others} | {profile("cn0566").fingerprint}) == 6
    assert joined(two("cn0566", -180)).fingerprint == joined(two("cn0566", 180)).fingerprint


def test_panels_within_panels_with_paths_from_each_files_own_folder():
    write_panels("boards/row.toml", [("mine.toml", -0.06, 0, 0), ("mine", 0.06, 0, 180, 10)])
    Path("boards/mine.toml").write_text('extends = "cn0566"')
    write_panels("lab/base.toml", [("../boards/row.toml", 0, 0.05, 0), ("..\\boards\\row", 0.01, -0.05, 180, 20)])
    Path("top.toml").write_text('extends = "lab/base.toml"\n[band]\ncarrier = "10.1GHz"')
    with quietly():
        wall = ih.load_profile("top.toml")
    flat = [(-0.06, 0.05, 0), (0.06, 0.05, 180), (0.07, -0.05, 180), (-0.05, -0.05, 0)]
    assert wall.positions == pytest.approx(np.vstack([places("cn0566", *each) for each in flat]))
    assert ([panel.lead_deg for panel in wall.panels], wall.carrier) == ([0, 10, 20, 30], 10.1e9)
    assert pickle.loads(pickle.dumps(wall)).as_json == wall.as_json


def test_a_beam_and_a_codebook_open_with_no_profile_at_hand():
    Path("mine.toml").write_text('extends = "cn0566"')
    wall = joined(two("mine.toml"))
    beam = ih.design(wall, TARGET, taper="uniform")
    beam.save("b.npz")
    ih.build_codebook(wall, [TARGET], "b.book", taper="uniform")
    for each in Path().glob("*.toml"):
        each.unlink()
    assert np.load("b.npz")["format_version"] == Path("b.book").read_bytes()[16] == 3
    for again in (ih.load_beam("b.npz"), ih.load_codebook("b.book")[0]):
        assert again.profile.fingerprint == wall.fingerprint
        assert np.array_equal(again.panel(2).registers(), beam.panel(2).registers())
    assert b".toml" not in np.load("b.npz")["design"].item()


@pytest.mark.parametrize(
    ("panels", "overlap"),
    [
        ([("opensource-ris", 0, 0, 0), ("opensource-ris", 0.32, 0, 180)], False),
        ([("opensource-ris", 0, 0, 0), ("opensource-ris", 0.3199, 0.2, 0)], False),
        ([("opensource-ris", 0, 0, 0), ("opensource-ris", 0.315, 0, 0)], True),
        ([("opensource-ris", 0, 0, 0), ("opensource-ris", 0.01, 0.0065, 0)], True),
        ([("opensource-ris", 0, 0, 0), ("opensource-ris", 0, 0.21, 0)], False),
        ([("opensource-ris", 0, 0, 0), ("opensource-ris", 0, 0.21, 90)], True),
        ([("opensource-ris", 0, 0, 45), ("opensource-ris", -0.15, 0.15, 45)], False),
        ([("cn0566", 0, 0, 0), ("cn0566", 0, 0, 0)], True),
        ([("cn0566", 0, 0, 0), ("cn0566", 0, 0, 90)], True),
        ([("cn0566", 0, 0, 0), ("cn0566", 0, 0.012, 0)], False),
    ],
)
def test_overlap(panels, overlap):
    if overlap:
        with pytest.raises(ih.ProfileError, match=r"panel 1, at 0 m, 0 m, and panel 2, at .* overlap"):
            joined(panels)
    else:
        assert len(joined(panels).panels) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("panels = []", "panels: give each board"),
        ('[panels]\nprofile = "cn0566"', "panels: give each board"),
        ('[[panel]]\nprofile = "cn0566"', "did you mean 'panels'"),
        ('[[panels]]\nprofile = "cn0566"', r"panels\[1\].at: missing; each panel has"),
        ("[[panels]]\nat = [0, 0]", r"^profile p.toml: panels\[1\].profile: missing"),
        ("[[panels]]\nprofile = 3\nat = [0, 0]", r"panels\[1\].profile: it should be"),
        ('[[panels]]\nprofile = "cn056"\nat = [0, 0]', r"panels\[1\].profile: unknown profile .* 'cn0566'"),
        ('[[panels]]\nprofile = "no.toml"\nat = [0, 0]', r"panels\[1\].profile: cannot read"),
        ('[[panels]]\nprofile = "p.toml"\nat = [0, 0]', "in a circle"),
        ('[[panels]]\nprofile = "cn0566"\nat = [0, 0, 1]', r"panels\[1\].at: .*in one plane"),
        ('[[panels]]\nprofile = "cn0566"\nat = [0, nan]', r"panels\[1\].at\[2\]"),
        ('[[panels]]\nprofile = "cn0566"\nat = [0, 0]\nrotation = 180', "did you mean 'turn'"),
        ('[[panels]]\nprofile = "cn0566"\nat = [0, 0]\nturn = "up"', r"panels\[1\].turn"),
        ('extends = "cn0566"\n[[panels]]\nprofile = "cn0566"\nat = [0, 0]', "geometry: a profile of panels takes"),
        ('feed.beamwidth = 30\n[[panels]]\nprofile = "cn0566"\nat = [0, 0]', "only a reflecting surface"),
        ('band.bandwidth = "30GHz"\n[[panels]]\nprofile = "cn0566"\nat = [0, 0]', "band: "),
        ('[[panels]]\nprofile = "cn0566"\nat = [0, 0]\n' * 257, "over 256"),
        ('[[panels]]\nprofile = "paper-300ghz"\nat = [0, 0]\n' * 40, "over 4,000,000 elements"),
    ],
    ids=lambda text: text[:40],
)
def test_faults_are_named(text, words):
    Path("p.toml").write_text(text)
    with pytest.raises(ih.ProfileError, match=words):
        ih.load_profile("p.toml")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ('states.sign = "lag"', "differ in their phase states"),
        ("element.cos_power = 2", "differ in their element pattern"),
        ("geometry.reflecting = true", "differ in whether they reflect"),
        ("gain.levels = [[127, 0], [9, -20]]", "differ in their gain levels"),
        ('band.carrier = "10.3GHz"', "band.carrier: the boards have different carriers"),
        ('band.limits = ["11GHz", "12GHz"]', "no frequency at which all the boards work"),
        ("receiver.beamwidth = 20", "receiver: the boards describe different ones"),
    ],
)
def test_boards_that_one_model_cannot_hold_are_refused(change, words):
    Path("other.toml").write_text(f'extends = "cn0566"\n{change}')
    with pytest.raises(ih.ProfileError, match=words):
        joined([PAIR[0], ("other.toml", 0.1, 0, 0)])


def test_a_tilted_board_is_refused():
    points = "points = [[0, 0, 0], [0.01, 0, 0.005], [0.02, 0, 0.01]]"
    Path("t.toml").write_text(PLAIN.replace('"grid"\ncolumns = 2\nrows = 2\npitch = "15mm"', f'"points"\n{points}'))
    with pytest.raises(ih.ProfileError, match="is tilted"):
        joined(two("t.toml"))


def test_a_place_in_millimetres_without_its_unit_gets_a_warning():
    with pytest.warns(ih.InfocusWarning, match="a bare length is in metres"):
        ih.load_profile(write_panels("p.toml", two("cn0566", 0, 56)))


def test_what_is_taken_for_a_half_turn_is_said(cli):
    shown = cli(f"profiles show {write_panels('wall.toml', WALL)}")
    assert "No phase is added for the half turn of panel 3, panel 4: a reflecting surface" in shown.out
    assert shown.err == ""
    line = "design --distance 2m --angle 20 -o b.npz --json --profile"
    assert "write phase = 180" in cli(f"{line} {write_panels('p.toml', PAIR)}").err
    given = cli(f"{line} {write_panels('p.toml', [PAIR[0], (*PAIR[1], 180)])}")
    assert (given.err, given.json["panel_notes"]) == ("", ["the profile adds a phase of 180° for panel 2"])
    assert "polarisation is not modelled" in cli(f"{line} {write_panels('p.toml', two('cn0566', 90))}").err


@pytest.mark.parametrize("method", ["standard", "infocus", "flat"])
def test_a_panels_phase_is_taken_off_its_codes(method):
    beam = ih.design(joined([PAIR[0], (*PAIR[1], 180)]), TARGET, method=method, bandwidth=1e6)
    paths = np.linalg.norm(np.vstack([places(*each) for each in PAIR]) - TARGET, axis=1)
    terms = np.exp(1j * (beam.phases - 2 * np.pi * beam.carrier / C * paths)) * np.repeat([1, -1], 8)
    assert abs(terms.sum()) > 15.9


def test_weights_are_what_radiates_whatever_a_panels_phase():
    beam = ih.from_weights(joined([PAIR[0], (*PAIR[1], 90)]), np.ones(16, complex))
    assert beam.codes.tolist() == [0] * 8 + [96] * 8
    ih.export(beam, "w.npy")
    assert np.load("w.npy") == pytest.approx(np.ones(16))


def alone(wall, element, point):
    """g at the carrier from one element, times its distance and without its path's phase."""
    with quietly():
        beam = ih.from_codes(wall, np.zeros(wall.elements), active=np.arange(wall.elements) == element, target=point)
    distance = np.linalg.norm(wall.positions[element] - point)
    return ih.response(beam, 3).g[1] * distance * np.exp(2j * np.pi * wall.carrier * distance / C)


def test_a_pattern_that_is_not_symmetric_turns_with_its_panel():
    Path("b.toml").write_text(PLAIN + "[element]\npattern = [[-90, -20], [0, 0], [90, 0]]")
    wall = joined([("b.toml", -0.06, 0, 0), ("b.toml", 0.06, 0, 180), ("b.toml", 0, 0.1, 90)])
    right, up = np.array([(1e3, 0, 1e3), (0, 1e3, 1e3)])
    levels = db([alone(wall, element, point) for point in (right, up) for element in (0, 4, 8)])
    assert levels - levels[0] == pytest.approx([0, -10, -5, -5, -5, 0], abs=0.01)
    one = ih.from_codes(wall, np.zeros(12), target=right)
    assert ih.pattern(one).directivity_dbi > 0


def solved_board():
    """Each of its four elements has its own gain, and twice the field towards +x as towards −x."""
    values = np.arange(1.0, 5)[:, None, None] * np.array([[1, 1, 1, 1], [2, 1.5, 1, 1.5], [2, 1.5, 1, 1.5]])
    words = {"power": "", "phase_reference": "", "polarisation": "x", "polarisation_given": True}
    sampled = {"theta": [0, 45, 90], "phi": [0, 90, 180, 270], "delay": 0, "height": 0, "any_frequency": True}
    patterns = PatternsSpec(source="s", elements=4, samples=[Packed.of(1e10, values + 0j)], **sampled, **words)
    matrices = [Packed.of(hertz, np.diag([0.1, 0.1, 0.5, 0.1]) + 0j) for hertz in (8e9, 9e9, 11e9, 12e9)]
    Path("b.toml").write_text(PLAIN)
    plain = ih.load_profile("b.toml").spec
    element = {"embedded": patterns, "touchstone": Solved(source="s.s4p", elements=4, samples=matrices)}
    return ih.Profile(
        type(plain).model_validate(plain.model_dump(exclude_none=True) | {"element": element} | DRIVER_ONLY)
    )


def test_embedded_patterns_turn_and_are_negated_and_each_board_keeps_its_s_matrix():
    def of(turn):
        given = joined(two("b.toml", turn)).given
        return JoinedProfile.checked(given, dict.fromkeys({each.profile for each in given.panels}, board), "p")

    board = solved_board()
    wall, point = of(180), np.array([1e3, 0, 1e3])
    fields = np.array([alone(wall, element, point) for element in range(8)])
    assert fields / fields[0] == pytest.approx([1, 2, 3, 4, -0.5, -1, -1.5, -2], abs=0.01)
    with quietly():
        ih.from_codes(wall, np.zeros(8), active=np.arange(8) != 2, target=point).save("b.npz")
    said = ih.response(ih.load_beam("b.npz")).as_dict()
    assert (said["active_reflection"], said["active_reflection_element"]) == (pytest.approx(0.5, abs=1e-3), 7)
    assert "adds 180° of phase" in said["panel_notes"][0]
    assert len(ih.load_beam("b.npz").profile.boards[0].spec.element.touchstone.samples) == 2
    with pytest.raises(ih.ProfileError, match="only the field along x, so that of panel 2 is not known"):
        of(90)


def test_a_panels_part_is_a_beam_for_that_board_in_its_own_frame():
    beam = ih.design(shipped(WALL), TARGET, feed=FEED)
    parts = [beam.panel(number) for number in (1, 2, 3, 4)]
    assert tuple(parts[2].target) == pytest.approx((0.34, -0.404, 1.5))
    assert sum(ih.response(part, 5).g for part in parts) == pytest.approx(ih.response(beam, 5).g)
    assert np.array_equal(np.vstack([part.registers() for part in parts]), beam.registers())
    with pytest.raises(ih.InputError, match="no panel 0; they count from 1 to 4"):
        beam.panel(0)
    with pytest.raises(ih.InputError, match="is one board"):
        parts[0].panel(1)


@pytest.mark.parametrize(("name", "on"), [("cn0566", False), ("maps010164-x8", True)])
def test_a_wholly_dead_panel_still_has_a_part(name, on):
    calibration = ih.Calibration(np.zeros(16), np.arange(16) >= 8)
    beam = ih.design(joined(two(name, 0, 0.5)), TARGET, calibration=calibration)
    beam.panel(2).save("part.npz")
    part = ih.load_beam("part.npz")
    assert part.active.tolist() == [on] * 8
    assert np.array_equal(part.registers(), beam.registers()[beam.profile.panels[1].tiles])


def test_the_plot_outlines_each_panel_and_leaves_the_gaps_empty(cli, drawn):
    write_panels("p.toml", [("opensource-ris", -0.2, 0, 0), ("opensource-ris", 0.2, 0, 180)])
    cli("profiles show p.toml --plot p.png")
    axes = drawn[0].axes[0]
    assert {"panel 1", "panel 2, turned by 180°", "257\n2.1"} <= {text.get_text() for text in axes.texts}
    assert [np.ptp(patch.get_xy(), axis=0).round(3).tolist() for patch in axes.patches] == [[32, 20.8]] * 2
    assert min(abs(path.vertices[:, 0]).min() for path in axes.collections[0].get_paths()) > 3.9


def test_each_panel_takes_its_own_calibration_about_its_own_mean():
    pair, errors = (
        joined([("cn0566", -0.06, 0, 0), ("cn0566", 0.06, 0, 0)]),
        np.radians([-30, 30, -10, 10, 0, 0, 5, -5]),
    )
    ih.Calibration(errors + 1, np.zeros(8), profile="cn0566").save("a.csv")
    ih.Calibration(-errors - 2, np.arange(8) == 4, np.arange(8.0)).save("b.csv")
    with pytest.warns(ih.InfocusWarning, match="each panel's own, in order"):
        both = ih.load_calibration(["a.csv", "b.csv"], pair)
    assert both.phase_errors == pytest.approx(np.concatenate([errors, -errors]), abs=1e-5)
    assert (np.flatnonzero(both.dead).tolist(), both.gain_errors_db.tolist()) == (
        [12],
        [0] * 8 + [0, 1, 2, 3, 0, 5, 6, 7],
    )
    with quietly(), pytest.raises(ih.InputError, match="once for each panel"):
        ih.load_calibration("a.csv", pair)


def test_two_files_of_the_whole_aperture_are_joined_as_on_one_board():
    pair = joined([("cn0566", -0.06, 0, 0), ("cn0566", 0.06, 0, 0)])
    ih.Calibration(np.arange(16) / 10, np.zeros(16)).save("phases.csv")
    Path("gains.csv").write_text("element_from_1,gain_error_db\n" + "".join(f"{n},{n / 10}\n" for n in range(1, 17)))
    both = ih.load_calibration(["phases.csv", "gains.csv"], pair)
    assert (both.phase_errors[15], both.gain_errors_db[15]) == pytest.approx((1.5, 1.6), abs=1e-5)


def test_one_bracket_for_the_first_panel_is_named():
    Path("slip.toml").write_text('[panels]\nprofile = "cn0566"\n[[panels]]\n')
    with pytest.raises(ih.ProfileError, match="two brackets"):
        ih.load_profile("slip.toml")
