"""Whatever the line, the chips or a reset do, what the host says of the live beam is true."""

import time

import pytest

import infocus_hw as ih
from infocus_hw.devices.fpga.registers import Reg
from infocus_hw.link.fpga.chips import RawDriver
from rigs.fpga.simulator import FaultyLine, simulating
from rigs.panels import PAIR, TARGET, shipped
from support import frames_of, profile, random_beam

pytestmark = pytest.mark.slow
LATCH = "1 24 002801"


@pytest.mark.parametrize("seed", range(6))
def test_damaged_lost_and_repeated_bytes_are_survived(on_a_pty, monkeypatch, seed):
    line = FaultyLine(monkeypatch, seed)
    line.damage, line.repeat_frames = (0.002, 0.005)[seed % 2], 0.3
    with on_a_pty.connect(timeout=10) as array:
        for number in range(3):
            array.load(beam := random_beam("cn0566", 10 * seed + number))
            assert on_a_pty.holds(beam)
        assert array.read().codes.tolist() == beam.codes.tolist()
    assert line.damaged


def test_a_request_that_comes_twice_is_carried_out_once(on_a_pty, monkeypatch):
    FaultyLine(monkeypatch).repeat_frames = 1
    with on_a_pty.connect() as array:
        array.load(random_beam("cn0566", 0))
        assert array.step().missed == 0
    assert [frames_of(on_a_pty.log).count(frame) for frame in (LATCH, "1 24 801B00")] == [1, 1]


def outcome(board, array, old, new):
    """What a load claims, once that is seen to be so."""
    try:
        array.load(new)
    except ih.OutcomeUnknownError:
        time.sleep(0.1)
        assert board.holds(old) or board.holds(new)
        return "unknown"
    except ih.DeviceError:
        board.trigger()  # what was left in the shadow registers must not be latched either
        time.sleep(0.1)
        assert board.holds(old)
        return "old"
    assert board.holds(new)
    return "new"


@pytest.mark.parametrize("way", ["out", "in"])
def test_a_line_that_dies_at_any_request_gives_no_false_word(on_a_pty, monkeypatch, way):
    line, told = FaultyLine(monkeypatch), []
    monkeypatch.setattr("infocus_hw.link.bridge.pace.PAUSE", 5)
    for request in (1, 2, 3, 4):
        line.cut, line.before_write = None, lambda number: None
        with on_a_pty.connect(timeout=1) as array:
            array.load(old := random_beam("cn0566", request))
            last = line.writes + request
            line.before_write = lambda number, last=last: setattr(line, "cut", way if number >= last else None)
            told.append(outcome(on_a_pty, array, old, random_beam("cn0566", 9)))
    assert told == ["old", "old", "unknown", "new"]


@pytest.mark.parametrize("seed", range(4))
def test_a_line_too_bad_to_use_gives_no_false_word(on_a_pty, monkeypatch, seed):
    line = FaultyLine(monkeypatch, seed)
    with on_a_pty.connect(timeout=0.4) as array:
        array.load(old := random_beam("cn0566", 0))
        line.damage = (0.02, 0.06)[seed % 2]
        outcome(on_a_pty, array, old, new := random_beam("cn0566", 1))
        line.damage = 0
        assert outcome(on_a_pty, array, old, new) == "new"


@pytest.mark.parametrize("request_number", [1, 2, 3])
def test_a_reset_at_any_request_is_survived(on_a_pty, monkeypatch, request_number):
    line = FaultyLine(monkeypatch)
    with on_a_pty.connect() as array:
        at = line.writes + request_number
        line.before_write = lambda number: number == at and on_a_pty.reset()
        array.load(beam := random_beam("cn0566", 0))
        assert on_a_pty.holds(beam)
        assert frames_of(on_a_pty.log).count("0 24 000081") == 2
        on_a_pty.reset()
        assert array.read().live is False


@pytest.mark.parametrize("register", [Reg.SLOT_DATA, Reg.SLOT_CHECK, Reg.PREPARE, Reg.RAW_SEND, Reg.NOTE + 4])
def test_a_reset_under_the_mapping_is_survived_and_spares_the_stored_beams(mapped, register):
    def reset_once(offset, value):
        if offset == register:
            mapped.registers.before_write = lambda *_: None
            mapped.registers[0]  # so that the writes before it have been made
            mapped.reset()

    book = ih.load_codebook(mapped.folder / "built.book")
    with mapped.connect() as array:
        mapped.registers.before_write = reset_once
        array.load(beam := random_beam("cn0566", 0))
        assert mapped.holds(beam)
        assert frames_of(mapped.log).count("0 24 000081") == 2
        array.switch(book, 0)


def test_a_controller_that_is_always_reset_fails_and_says_what_that_did(mapped):
    with mapped.connect() as array:
        mapped.registers.before_write = lambda offset, _: (
            offset == Reg.PREPARE and (mapped.registers[0], mapped.reset())
        )
        with pytest.raises(ih.DeviceError, match=r"keeps being reset.*not made live.*earlier beam may be gone"):
            array.load(random_beam("cn0566", 0))
    assert LATCH not in mapped.log


def test_a_chip_that_does_not_answer_stops_the_latch(phaser):
    with simulating(phaser, profile("cn0566"), "--dead", 2) as board, board.connect() as array:
        with pytest.raises(ih.DeviceError, match=r"BEAM1.*does not read back.*--no-readback.*not made live"):
            array.load(random_beam("cn0566", 0))
        assert LATCH not in board.log


def spoiling_a_register(monkeypatch):
    """The beam is shifted in, and then a chip loses a register of it."""

    def foresee(self, *, beam=False, **more):
        if beam:
            monkeypatch.setattr(RawDriver, "foresee", real)
            self.write(1, 0x015, b"\xee")
        real(self, beam=beam, **more)

    real = RawDriver.foresee
    monkeypatch.setattr(RawDriver, "foresee", foresee)


def test_a_beam_that_reads_back_wrong_is_never_latched_and_is_taken_out_again(board, monkeypatch):
    with board.connect() as array:
        array.load(old := random_beam("cn0566", 0))
        spoiling_a_register(monkeypatch)
        assert outcome(board, array, old, random_beam("cn0566", 1)) == "old"
        held = array.read()
        assert (held.live, held.codes.tolist()) == (True, old.codes.tolist())


def test_an_edge_on_the_pin_latches_no_beam_before_it_is_verified(on_a_pty, monkeypatch):
    line = FaultyLine(monkeypatch)
    with on_a_pty.connect() as array:
        array.load(old := random_beam("cn0566", 0))
        line.before_write = lambda _: on_a_pty.trigger()
        spoiling_a_register(monkeypatch)
        assert outcome(on_a_pty, array, old, random_beam("cn0566", 1)) == "old"


def test_chips_that_were_reset_are_started_and_their_old_beam_is_not_claimed(board, monkeypatch):
    with board.connect() as array:
        array.load(random_beam("cn0566", 0))
        array._link.driver.write(0, 0x000, b"\x81")
        assert array.read().live is False
        spoiling_a_register(monkeypatch)
        with pytest.raises(ih.DeviceError, match="sent their start-up"):
            array.load(random_beam("cn0566", 1))
        assert array.read().live is False
        array.step(ih.load_codebook(board.folder / "built.book"), trigger=True)
        array.step(stop=True)
        assert array.read().live is False
        array.load(beam := random_beam("cn0566", 1))
        assert board.holds(beam)
        assert board.chips.inside.chips.powered().all()


def test_chips_that_were_left_on_their_beam_memory_are_taken_off_it(board):
    with board.connect() as array:
        array._link.driver.write(1, 0x038, b"\x20")
        array.load(beam := random_beam("cn0566", 0))
        assert board.holds(beam)


def test_a_word_that_the_memory_gets_wrong_is_found(mapped):
    class Flipping(type(mapped.registers)):
        def __setitem__(self, word, value):
            super().__setitem__(word, value ^ (4 * word == Reg.SLOT_DATA))

    mapped.registers.__class__ = Flipping
    with (
        mapped.connect() as array,
        pytest.raises(ih.DeviceError, match=r"does not hold what was written.*not made live"),
    ):
        array.load(random_beam("cn0566", 0))
    assert LATCH not in mapped.log


@pytest.mark.parametrize("second", [(), ("--dead", 1)])
def test_two_panels_latch_both_or_neither(on_a_pty, phaser, second):
    beam = ih.design(shipped(PAIR), TARGET)
    with (
        simulating(phaser, on_a_pty.profile, *second, log="second.log") as other,
        ih.connect([on_a_pty.port, other.port], beam.profile) as array,
    ):
        if second:
            with pytest.raises(ih.DeviceError, match="does not read back"):
                array.load(beam)
            on_a_pty.trigger()
            time.sleep(0.1)
            assert LATCH not in on_a_pty.log + other.log
        else:
            assert array.load(beam).verified_by == "chips"
            assert [code for each in (on_a_pty, other) for code in each.chips.state().codes] == beam.codes.tolist()


def test_an_interrupt_at_any_request_leaves_the_link_usable(on_a_pty, monkeypatch):
    def interrupt(number):
        if number == at:
            raise KeyboardInterrupt

    line, notes = FaultyLine(monkeypatch), []
    monkeypatch.setattr("infocus_hw.link.bridge.pace.PAUSE", 5)
    with on_a_pty.connect() as array:
        for request in (1, 2, 3):
            array.load(old := random_beam("cn0566", request))
            at, line.before_write = line.writes + request, interrupt
            with pytest.raises(KeyboardInterrupt) as interrupted:
                array.load(random_beam("cn0566", 9))
            assert on_a_pty.holds(old)
            notes += interrupted.value.__notes__
    assert ["unknown" in note for note in notes] == [False, False, True]
