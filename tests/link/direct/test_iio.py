"""The IIO route against the emulator's iiod: what it writes, what it refuses, and what each failure leaves live."""

import contextlib
import json
import random
import socket
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments, LinkFaults
from infocus_emulator.iiod import IiodSession
from infocus_hw.devices.profile import from_json
from infocus_hw.link.direct.iiod import parse_address
from support import beam_for, connect, emulating, profile, quietly, random_beam

pytestmark = pytest.mark.filterwarnings("ignore:Bring the Stingray up")


class Board:
    """An emulated Linux board. `meddle(board, command)` may act first, and may return an answer in iiod's place."""

    def __init__(self, emulator, port):
        self.emulator, self.port, self.kernel, self.chips = (
            emulator,
            port,
            emulator.inside.kernel,
            emulator.inside.chips,
        )
        self.profile, self.writes, self.meddle = emulator.profile, [], lambda *_: None

    def load(self, beam, **options):
        with connect(self.port, self.profile, **options) as array:
            return array.load(beam)

    def holds(self, beam):
        """For each tile, whether its part of the beam is live."""
        return (self.chips.live_image() == beam.registers()).all(axis=1).tolist()

    def poke(self, register, value, tiles=None):
        for tile in range(self.profile.tiles) if tiles is None else tiles:
            self.kernel.write(tile, b"%d %d" % (register, value))


class Command:
    def __init__(self, session, words, payload, obey):
        self.session, self.verb, self.obey = session, words[0], obey
        self.tile = session.kernel.find(words[1]) if len(words) > 1 else None
        numbers = [int(word, 0) for word in payload.strip(b"\0").split()]
        self.register, self.value = [*numbers, None, None][:2]
        self.accepted = b"%d\n" % len(payload)

    def hang_up(self):
        self.session.over = True
        return b""


@pytest.fixture
def serve(monkeypatch):
    boards, real = {}, IiodSession.answer

    def answer(session, words, payload):
        board = boards[session.kernel]

        def obey():
            if command.value is not None:
                board.writes.append((command.tile, command.register, command.value))
            return real(session, words, payload)

        command = Command(session, words, payload, obey)
        instead = board.meddle(board, command)
        return obey() if instead is None else instead

    monkeypatch.setattr(IiodSession, "answer", answer)
    with contextlib.ExitStack() as stack:

        def start(name="cn0566", **options):
            emulator = Emulator(profile(name) if isinstance(name, str) else name, **options)
            boards[emulator.inside.kernel] = Board(emulator, stack.enter_context(emulator.serve(iio=True)).port)
            return boards[emulator.inside.kernel]

        yield start


def running(serve, name="cn0566"):
    """A board with one beam live, that beam, and another."""
    board, old, new = serve(name), random_beam(name, 1), random_beam(name, 2)
    board.load(old)
    board.writes.clear()
    return board, old, new


def once(condition, act):
    done = []

    def meddle(board, command):
        if not done and condition(command):
            done.append(command)
            return act(board, command)
        return None

    return meddle


def variant(text, base="cn0566"):
    Path("mine.toml").write_text(f'extends = "{base}"\n{text}')
    return ih.load_profile("mine.toml")


@pytest.mark.parametrize(
    ("port", "address"),
    [
        ("ip:board.local", ("board.local", 30431)),
        ("IP:127.0.0.1:50901", ("127.0.0.1", 50901)),
        ("ip:[::1]:7", ("::1", 7)),
        ("ip:::1", ("::1", 30431)),
        ("ip:fe80::1%eth0", ("fe80::1%eth0", 30431)),
    ],
)
def test_addresses_as_libiio_spells_them(port, address):
    assert parse_address(port) == address


@pytest.mark.parametrize("port", ["ip:", "ip: ", "ip::30431", "ip://a", "ip:a:0", "ip:a:65536", "ip:a:b", "ip:a b"])
def test_there_is_no_default_host(port, monkeypatch):
    monkeypatch.setattr(socket, "create_connection", pytest.fail)
    with pytest.raises(ih.InputError, match="names no board, and none is searched for"):
        ih.connect(port, profile("cn0566"))


def test_what_iio_cannot_drive_is_refused_before_connecting(monkeypatch):
    monkeypatch.setattr(socket, "create_connection", pytest.fail)
    for board, options, words in [
        (profile("pe44820-x8"), {}, "names no IIO devices"),
        (profile("opensource-ris"), {}, "firmware of its own"),
        (profile("cn0566"), {"baud": 9600}, "no baud rate"),
        (variant('[bus]\nlatch = "pin"'), {}, "only registers"),
        (variant("[bus]\nlatch = [{ bits = 8, value = 1 }]"), {}, "only registers"),
    ]:
        with pytest.raises(ih.InputError, match=words):
            connect("ip:127.0.0.1:1", board, **options)


def test_select_times_are_said_to_be_the_kernels(serve):
    board = serve(variant('[bus]\nselect_hold = "1us"'))
    with pytest.warns(ih.InfocusWarning, match="select_hold of .* cannot be kept from here"):
        ih.connect(board.port, board.profile).close()


def test_a_fresh_phaser_is_started_once_and_latched_last(serve):
    board, beam = serve(), beam_for("cn0566").with_codes([16] * 8)
    board.load(beam)
    startup = [(0, 0x81), (0x401, 2), (0x400, 0x55), (0x38, 0x60), (0x2E, 0x7F), (0x34, 8), (0x35, 0x16), (0x31, 0xB0)]
    loading = [*zip(range(0x10, 0x1C), [0xFF] * 4 + [0x36, 0x35] * 4, strict=True), (0x28, 1)]
    assert [write[1:] for write in board.writes if write[0] == 1] == [(0x10, 1), (0x10, 0), *startup, *loading]
    board.writes.clear()
    assert board.load(beam).verified_by == "chips"
    assert [write[1:] for write in board.writes if write[0] == 1] == loading
    assert (board.writes[-2:], board.emulator.latches) == ([(0, 0x28, 1), (1, 0x28, 1)], 2)


@pytest.mark.parametrize("name", ["stingray-rx", "stingray-tx"])
def test_nothing_resets_a_stingray_or_touches_its_bias(serve, name):
    board = serve(name)
    board.poke(0x38, 0x60)
    book = ih.build_codebook(board.profile, [(-1, 0, 2), (1, 0, 2)], "b.book")
    with connect(board.port, board.profile) as array:
        array.store(book)
        array.switch(book, 1)
        assert all(board.holds(book[1]))
        array.load(book[0])
        assert array.read().live
    low = {at for _, at, _ in board.writes if at < 0x1000}
    assert low == ({*range(0x10, 0x1C), 0x28, 0x38, 0x39} if "rx" in name else {*range(0x1C, 0x29), 0x38, 0x3A})
    assert {value for _, at, value in board.writes if at == 0x38} == {0x20, 0x60}
    assert board.chips.hazards == []


@pytest.mark.parametrize("found", [0x00, 0x40])
def test_a_stingray_that_takes_its_bias_from_memory_keeps_doing_so(serve, found):
    board = serve("stingray-rx")
    board.poke(0x38, found)
    book = ih.build_codebook(board.profile, [(1, 0, 2), (-1, 0, 2)], "b.book")
    with connect(board.port, board.profile) as array:
        array.load(book[0])
        assert all(board.holds(book[0]))
        array.store(book)
        array.switch(book, 1)
        assert all(board.holds(book[1]))
        array.load(book[0])
    assert {value for _, at, value in board.writes if at == 0x38} == {0x00, 0x40}


@pytest.mark.parametrize("write", ["at = 0x800, value = 0x81", "at = 0x829, value = 0", "at = 0, value = 0x42"])
def test_a_stingrays_protection_covers_writes_to_all_chips(write):
    with pytest.raises(ih.ProfileError, match="protected"):
        variant(f"[bus]\nstartup = [{{ {write} }}]", "stingray-rx")


def test_the_host_applies_the_allowed_and_the_protected_addresses(serve):
    board = serve(variant("[bus]\nprotected = [{ at = 0x028, mask = 2 }]"))
    with connect(board.port, board.profile) as array:
        for register, value in [(0x29, 0), (0x2010, 0), (0x828, 1), (0x28, 2), (0x1790, 0)]:
            with pytest.raises(ih.InputError, match="does not allow"):
                array._link.driver.write(0, register, bytes([value]))
    assert board.writes == []


def test_a_profile_stored_by_release_1_takes_its_names_from_the_shipped_one(serve):
    stored = json.loads(profile("stingray-tx").as_json)
    del stored["iio"], stored["gain"]
    board, beam = serve("stingray-tx"), random_beam(from_json(json.dumps(stored)), 1)
    with connect(board.port, beam.profile) as array:
        array.load(beam)
    assert all(board.holds(beam))


@pytest.mark.parametrize("names", ['["a", "b"]', '["adar1000", "adar1000"]', '["adar1000_0", "b"]'])
def test_devices_are_matched_by_name_and_then_by_label(serve, names):
    board, beam = serve(variant(f'[iio]\ndevices = {names}\nlabels = ["beam0", "beam1"]')), random_beam("cn0566", 1)
    with connect(board.port, beam.profile) as array:
        array.load(beam)
    assert all(board.holds(beam))


def test_one_device_cannot_stand_for_two_tiles(serve):
    board = serve(variant('[iio]\ndevices = ["adar1000_0", "other"]\nlabels = ["BEAM1", "BEAM0"]'))
    with pytest.raises(ih.InputError, match=r"no IIO device of its own for tile 2"):
        connect(board.port, profile("cn0566"))


def test_the_phasers_reset_never_reaches_a_stingray(serve, refused):
    board = serve("stingray-rx")
    beam_for("cn0566").save("b.npz")
    refused(f"load b.npz --port {board.port}", "It has adar1000_csb_")
    assert board.writes == []


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (b"", "no answer from"),
        (b"HTTP/1.1 400 Bad Request\r\n", "not iiod's"),
        (b"7\n<html/>\n", "not iiod's"),
        (b"3\n<<<\n", "not iiod's"),
        (b"99999999999\n", "not iiod's"),
        (b"x" * 100, "not iiod's"),
        (b'52\n<!DOCTYPE c [<!ENTITY a "b">]><context>&a;</context>\n', "not iiod's"),
        (b"-22\n", r"could not list its devices \(invalid argument"),
    ],
)
def test_a_server_that_is_not_iiod(serve, answer, words):
    board = serve()
    board.meddle = lambda *_: answer
    with pytest.raises(ih.DeviceError, match=words):
        connect(board.port, board.profile, timeout=10 if answer else 0.1)


def test_nothing_listening(refused):
    beam_for("cn0566").save("b.npz")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        refused(f"load b.npz --port ip:127.0.0.1:{unused.getsockname()[1]}", "runs iiod", 3)


def test_a_closed_array_does_not_connect_again(serve):
    with connect(serve().port, profile("cn0566")) as array:
        pass
    with pytest.raises(ih.DeviceError, match="is closed"):
        array.read()


def test_answers_that_come_a_byte_at_a_time(serve, monkeypatch):
    board, _, new = running(serve)
    host = threading.current_thread()
    recv = socket.socket.recv
    monkeypatch.setattr(socket.socket, "recv", lambda s, n: recv(s, 1 if threading.current_thread() is host else n))
    board.load(new)
    assert all(board.holds(new))


@pytest.mark.parametrize("fault", ["error", "hang up", "lost", "out of step"])
def test_each_write_fails_in_turn(serve, fault):
    board, old, new = running(serve)
    acts = {
        "error": lambda _, command: b"-5\n",
        "hang up": lambda _, command: command.hang_up(),
        "lost": lambda _, command: command.accepted,
        "out of step": lambda _, command: b"-19\n-22\n",
    }
    differing = zip(*np.nonzero(old.registers() != new.registers()), strict=True)
    with connect(board.port, board.profile) as array:
        for tile, place in differing:
            here = (tile, 0x10 + place)
            board.meddle = once(lambda c, here=here: c.value is not None and (c.tile, c.register) == here, acts[fault])
            with pytest.raises(ih.DeviceError, match=r"The new beam was not made live\.$"):
                array.load(new)
            assert board.emulator.latches == 1
            assert np.array_equal(board.chips.shadow_image(), old.registers())
        array.load(new)
    assert all(board.holds(new))


@pytest.mark.parametrize("obeyed", [False, True])
@pytest.mark.parametrize("tile", [0, 1])
def test_a_failure_among_the_latches_is_an_unknown_outcome(serve, cli, tile, obeyed):
    board, old, new = running(serve)
    old.save("old.npz")
    new.save("new.npz")
    board.meddle = once(
        lambda c: (c.tile, c.register) == (tile, 0x28), lambda _, c: (obeyed and c.obey(), c.hang_up())[1]
    )
    failed = cli(f"load new.npz --port {board.port} --json", 3).json
    assert failed["outcome_unknown"]
    assert "some may have the new beam and the rest the old" in failed["error"]
    assert board.holds(new) == [tile + obeyed > 0, tile + obeyed > 1]
    cli(f"readback --beam old.npz --port {board.port}", 1)
    cli(f"readback --beam new.npz --port {board.port}", 1)


def test_a_board_that_goes_away_may_keep_the_unlatched_beam_and_the_message_says_so(serve):
    board, old, new = running(serve)
    board.meddle = lambda board, command: command.hang_up() if len(board.writes) >= 24 else None
    with pytest.raises(ih.DeviceError, match=r"lost the connection.*not made live.*registers may hold it"):
        board.load(new)
    assert all(board.holds(old))


def test_an_interrupt_takes_the_new_beam_out_of_the_registers(serve):
    board, old, new = running(serve)

    def trace(line):
        if len(board.writes) == 24 and line.startswith("> READ") and not stopped:
            stopped.append(line)
            raise KeyboardInterrupt

    stopped = []
    with pytest.raises(KeyboardInterrupt, match="not made live"):
        board.load(new, trace=trace)
    assert np.array_equal(board.chips.shadow_image(), old.registers())


def test_a_lost_write_of_the_start_up_is_noticed_and_the_start_up_repeated(serve):
    board, beam = serve(), random_beam("cn0566", 1)
    board.meddle = once(lambda c: (c.register, c.value) == (0x2E, 0x7F), lambda _, command: command.accepted)
    with pytest.raises(ih.DeviceError, match=r"verification failed: tile 1 .*an earlier beam may be gone"):
        board.load(beam)
    board.load(beam)
    assert board.chips.register(0, 0x2E) == 0x7F


def test_a_listed_device_with_no_chip_resets_nothing(serve):
    board, old, new = running(serve)
    board.meddle = lambda _, command: b"4\n0x0\0\n" if (command.verb, command.tile) == ("READ", 1) else None
    with pytest.raises(ih.DeviceError, match=r"verification failed: tile 2 \(BEAM1\).*not made live\.$"):
        board.load(new)
    assert all(board.holds(old))


def test_a_chip_that_stores_wrongly_is_not_latched(serve):
    board = serve("stingray-rx", impairments=Impairments(corrupt_tiles=[6]))
    with pytest.raises(ih.DeviceError, match="tile 6, at select 1 and address 1"):
        board.load(beam_for("stingray-rx"))
    assert board.emulator.latches == 0


@pytest.mark.parametrize("chance", [0.05, 0.5, 1])
def test_a_second_client_that_moves_the_read_address(serve, chance):
    board, old, new = running(serve)
    dice = random.Random(1)

    def meddle(board, command):
        if command.verb == "READ" and dice.random() < chance:
            board.kernel.write(command.tile, b"0x13")

    board.meddle = meddle
    with connect(board.port, board.profile) as array:
        with pytest.raises(ih.DeviceError, match=r"other program.*not made live"):
            array.load(new)
        with contextlib.suppress(ih.DeviceError):
            assert array.read().live is False
    assert all(board.holds(old))


def test_one_diverted_read_stops_a_load_before_anything_is_written(serve):
    board, _, new = running(serve)
    board.meddle = once(lambda c: c.register == 0x14, lambda board, c: (board.kernel.write(0, b"0x10"), c.accepted)[1])
    with pytest.raises(ih.DeviceError, match="do not read the same twice"):
        board.load(new)
    assert board.writes == []


@pytest.mark.parametrize("answer", [b"3\n", b"9\n9\n"])
def test_a_latch_that_is_half_taken_or_answered_twice_stops_the_next(serve, answer):
    board, _, new = running(serve)
    board.meddle = once(lambda c: c.register == 0x28, lambda *_: answer)
    with pytest.raises(ih.OutcomeUnknownError, match="out of step"):
        board.load(new)
    assert board.emulator.latches == 1


def test_two_readings_of_the_whole_array_must_agree(serve):
    board, _, _ = running(serve)
    board.meddle = once(lambda c: (c.tile, c.register) == (1, 0x1B), lambda board, _: board.poke(0x14, 1, [0]))
    with connect(board.port, board.profile) as array, pytest.raises(ih.DeviceError, match="changed as they were read"):
        array.read()


@pytest.mark.parametrize(("register", "value"), [(0x14, 0), (0x38, 0x20), (0x31, 0)])
def test_a_second_client_that_writes_just_before_the_latch(serve, register, value):
    board, _, new = running(serve)
    board.meddle = once(lambda c: c.register == 0x28, lambda board, _: board.poke(register, value, [1]))
    with pytest.raises(ih.OutcomeUnknownError, match="verification failed: tile 2"):
        board.load(new)


def test_a_chip_that_restarts_in_mid_load_is_not_latched(serve):
    board, _, new = running(serve)
    board.meddle = once(lambda c: c.value is not None, lambda board, _: board.poke(0, 0x81, [1]))
    with pytest.raises(ih.DeviceError, match=r"tile 2.*not made live"):
        board.load(new)
    assert board.emulator.latches == 1


def test_a_load_after_a_switch_is_not_latched_while_the_memory_stays_on(serve):
    board, _, new = running(serve)
    book = ih.build_codebook(board.profile, [(1, 0, 2)], "b.book")
    with connect(board.port, board.profile) as array:
        array.store(book)
        array.switch(book, 0)
        board.meddle = once(lambda c: (c.tile, c.register, c.value) == (1, 0x38, 0x60), lambda _, c: c.accepted)
        with pytest.raises(ih.DeviceError, match=r"tile 2.*not made live"):
            array.load(new)
        held = array.read()
    assert (held.codes.tolist(), held.live, board.holds(book[0])) == (book[0].codes.tolist(), True, [True, True])


def test_a_value_that_may_have_been_misread_is_not_put_back_in_the_memory_register(serve):
    board, _, new = running(serve)
    board.poke(0x38, 0x23)
    board.meddle = once(lambda c: (c.tile, c.register, c.value) == (1, 0x38, 0x60), lambda *_: b"-5\n")
    with pytest.raises(ih.DeviceError, match="not made live"):
        board.load(new)
    assert {value for _, at, value in board.writes if at == 0x38} == {0x60}


def test_switch_takes_only_the_codebooks_own_beam(serve, cli, refused):
    board, old, _ = running(serve)
    cli("codebook --profile cn0566 --distance 2 --angle -10:10:10 -o a.book")
    cli("codebook --profile cn0566 --distance 2 --angle 20:40:10 -o b.book")
    cli(f"store a.book --port {board.port}")
    refused(f"switch b.book --index 2 --port {board.port}", "does not hold this beam", 3)
    refused(f"switch a.book --index 2 --from flash --port {board.port}", "no flash")
    assert all(board.holds(old))
    cli(f"switch a.book --index 2 --port {board.port}")
    assert all(board.holds(ih.load_codebook("a.book")[2]))
    board.poke(0x31, 0)
    refused(f"switch a.book --index 1 --port {board.port}", "does not hold this beam", 3)


def test_readback_does_not_call_a_beam_live_on_the_registers_word(serve, cli):
    board, old, new = running(serve)
    old.save("old.npz")
    ran = cli(f"readback --beam old.npz --port {board.port}")
    assert "that they are live is not known" in ran.out
    assert "warning: only the registers were compared" in ran.err
    held = cli(f"readback --beam old.npz --port {board.port} --json").json
    assert (held["live"], held["verified_by"]) == (None, "chips")
    with connect(board.port, board.profile) as array:
        array.load(new)
        board.load(old)
        assert array.read().live is False
    for register, wrong, right in [(0x38, 0x2C, 0x60), (0x31, 0, 0xB0)]:
        board.poke(register, wrong, [1])
        assert cli(f"readback --beam old.npz --port {board.port} --json", 1).json["live"] is False
        board.poke(register, right, [1])


def test_chips_that_are_not_read_back_give_no_verified_load(serve):
    board = serve(variant("[bus]\nreadback = false"))
    book = ih.build_codebook(board.profile, [(1, 0, 2)], "b.book")
    with connect(board.port, board.profile) as array:
        report = array.load(book[0])
        for refused in (array.read, lambda: array.store(book), lambda: array.switch(book, 0)):
            with pytest.raises(ih.InputError, match="not read back"):
                refused()
    assert (report.verified, report.verified_by, board.holds(book[0])) == (False, "nothing", [True, True])


def _random_faults(seed, commands):
    """Up to three faults, each at some command of a load. A latch that the chip alone misses cannot be seen."""
    dice = random.Random(seed)
    faults = [
        lambda board, c: b"-5\n",
        lambda board, c: (c.obey(), b"-110\n")[1],
        lambda board, c: c.hang_up(),
        lambda board, c: (c.obey(), c.hang_up())[1],
        lambda board, c: c.obey() + b"-22\n",
        lambda board, c: c.obey()[:-1] + c.hang_up(),
        lambda board, c: c.accepted if c.verb == "WRITE" and c.register != 0x28 else None,
        lambda board, c: board.kernel.write(c.tile or 0, b"%d" % dice.randrange(0x40)) and None,
        lambda board, c: board.poke(dice.randrange(0x10, 0x1C), dice.randrange(256), [dice.randrange(2)]),
    ]
    schedule = {dice.randrange(commands): dice.choice(faults) for _ in range(dice.randint(1, 3))}
    at_latch = dice.choice(faults) if dice.random() < 0.15 else None
    counter = iter(range(10**9))

    def meddle(board, command):
        fault = schedule.get(next(counter), at_latch if command.register == 0x28 and dice.random() < 0.5 else None)
        return fault and fault(board, command)

    return meddle


@pytest.mark.parametrize(
    ("name", "seeds"),
    [
        ("cn0566", range(60)),
        pytest.param("cn0566", range(60, 460), marks=pytest.mark.slow),
        pytest.param("stingray-rx", range(100), marks=pytest.mark.slow),
    ],
)
def test_seeded_faults_give_no_false_success(serve, name, seeds):
    board, old, new = running(serve, name)
    outcomes, counted = Counter(), []
    board.meddle = lambda *_: counted.append(1)
    board.load(old)
    for seed in seeds:
        board.meddle = _random_faults(seed, len(counted))
        try:
            board.load(new)
            outcome, sound = "loaded", all(board.holds(new))
        except ih.OutcomeUnknownError:
            outcome, sound = "unknown", True
        except ih.DeviceError:
            outcome, sound = "failed", all(board.holds(old))
        assert sound, (seed, outcome)
        outcomes[outcome] += 1
        board.meddle = lambda *_: None
        board.load(old)
        assert all(board.holds(old)), seed
    assert len(outcomes) == 3, outcomes
    assert all(at not in (0x000, 0x031) for _, at, _ in board.writes)


@pytest.mark.slow
def test_calibrate_works_through_iiod(serve):
    board = serve(impairments=Impairments(seed=2, phase_rms_deg=30))
    found = []
    for port in (board.port, board.emulator.url):
        with connect(port, board.profile) as array, quietly():
            found.append(ih.calibrate(ih.Bench(array, board.emulator), (0, 0, 2)).calibration.phase_errors)
    assert np.allclose(*found)
    assert np.degrees(found[0].std()) > 10


def test_the_pytest_fixture_works_through_iiod(serve, pytester):
    board = serve()
    pytester.makepyfile(
        "import infocus_hw as ih\n"
        "def test_it(infocus_bench):\n"
        "    assert infocus_bench.load(ih.design(infocus_bench.profile, (0, 0, 1))).verified_by == 'chips'\n"
    )
    result = pytester.runpytest_inprocess("--infocus-profile=cn0566", f"--infocus-port={board.port}")
    result.assert_outcomes(passed=1)
    assert board.emulator.latches == 1


def test_emulate_iio(cli):
    beam_for("cn0566", taper="chebyshev:20").save("b.npz")
    with emulating("--profile", "cn0566", "--iio", "--state", "s.npz") as (process, port):
        assert port.startswith("ip:127.0.0.1:")
        cli(f"load b.npz --port {port}")
        assert json.loads(process.stdout.readline()) == {"latch": 1, "active_elements": 8}
        cli("check b.npz --against s.npz")


def test_what_emulate_iio_refuses(refused, monkeypatch):
    monkeypatch.setattr(socket, "create_server", pytest.fail)
    refused("emulate --profile cn0566 --iio --tcp 0.0.0.0:0", "loopback only")
    refused("emulate --profile cn0566 --iio --flip 0.1", "serial line's")
    refused("emulate --profile cn0566 --iio --codebook b.book", "no bridge")
    refused("emulate --profile kiosk-60ghz --iio", "names no IIO devices")


def test_the_emulator_can_hang_up_once_and_miss_a_latch(serve):
    board = serve(faults=LinkFaults(hang_up_at=3000), impairments=Impairments(missed_latches=[1]))
    beam = random_beam("cn0566", 1)
    with pytest.raises(ih.DeviceError, match="lost the connection"):
        board.load(beam)
    for live in (False, True):
        board.load(beam)
        assert board.holds(beam) == [live, live]


def test_the_emulators_kernel_guards_nothing_and_loses_step_as_iiod_does():
    emulator = Emulator(profile("stingray-rx"))
    session = IiodSession(emulator.inside.kernel)
    assert session.feed(b"WRITE adar1000_csb_1_1 DEBUG direct_reg_access 9\r\n0x4029 7\0") == b"9\n"
    assert emulator.inside.chips.hazards == ["tile 3: 0x7 written to register 0x29"]
    assert session.feed(b"WRITE nobody DEBUG direct_reg_access 2\r\n1\0PRINT\r\n") == b"-19\n-22\n"
    session.feed(bytes(5000))
    assert session.over
