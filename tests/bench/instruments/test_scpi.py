"""The analyser driver, through PyVISA and a socket, against a simulated instrument of each make."""

import contextlib
import os
import signal
import socket
import sys
import threading

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments
from infocus_hw.bench.instruments import visa
from infocus_hw.bench.instruments.scpi import dialect_of, dialects
from rigs.analysers import MAKES, FieldFox, Pna, RohdeSchwarz
from support import ROOT, beam_for, connect, need_module, profile, run

BEAM = beam_for("cn0566")
BAND = np.linspace(10e9, 11e9, 5)
every_make = pytest.mark.parametrize("make", MAKES)


def cable(frequencies):
    return 0.1 * np.exp(-2j * np.pi * frequencies * 1.234e-9)


@pytest.fixture(autouse=True)
def _visa(monkeypatch):
    monkeypatch.setattr(visa, "_TO_CATCH_UP", 0.2)
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")  # the search for a vendor's library is slow
    need_module("pyvisa_py", "pyvisa-py")


@contextlib.contextmanager
def opened(make, channel=1, **options):
    with make(cable, channel) as analyser, ih.ScpiAnalyser(analyser.resource, channel=channel, **options) as driver:
        yield analyser, lambda frequencies=BAND: driver.measure(frequencies, BEAM.target)


@every_make
@pytest.mark.parametrize("averages", [None, 8])
def test_each_reading_is_of_the_live_beam_and_the_analyser_is_left_as_found(make, averages):
    emulator = Emulator(BEAM.profile)
    with make(lambda frequencies: 0.1 * emulator.measure(frequencies, BEAM.target)) as analyser:
        if averages:
            analyser.average(averages)
        found = dict(analyser.settings)
        with ih.ScpiAnalyser(analyser.resource, timeout=10) as driver:
            bench = ih.Bench(connect(emulator.url, BEAM.profile), driver)
            for beam, frequencies in [
                (beam_for("cn0566", -12), BAND),
                (BEAM, BAND),
                (BEAM, [10.3e9]),
                (BEAM, BAND - 5e9),
            ]:
                bench.load(beam)
                read = bench.measure(BEAM.target, frequencies=frequencies).g
                np.testing.assert_allclose(read, 0.1 * emulator.measure(frequencies, BEAM.target), rtol=1e-9)
        assert (analyser.settings, analyser.complaints) == (found, [])
        assert analyser.sweeps == 4 * (averages or 1)


@pytest.mark.parametrize("make", [Pna, FieldFox])
def test_averaging_by_point_takes_one_sweep(make):
    with opened(make) as (analyser, measure):
        analyser.average(8)
        analyser.settings[f"{analyser.sense}:AVER:MODE"] = "POIN"
        np.testing.assert_allclose(measure(), cable(BAND))
        assert analyser.sweeps == 1


@every_make
def test_another_channel(make):
    refusal = pytest.raises(ih.InputError, match="no channel 3") if make is FieldFox else contextlib.nullcontext()
    with refusal, opened(make, 3, timeout=10) as (_, measure):
        np.testing.assert_allclose(measure(), cable(BAND))


@every_make
def test_changes_at_the_front_panel_are_noticed(make):
    with opened(make) as (analyser, measure):
        found = dict(analyser.settings)
        measure()
        analyser.settings |= found
        analyser.average(3)
        np.testing.assert_allclose(measure(), cable(BAND))


@pytest.mark.parametrize(
    "identity",
    [
        "Anritsu,MS46122B,1,2",
        "Rohde&Schwarz,FSV-7,1,2",
        "Keysight Technologies,N9020B,1,2",
        "Siglent,SSA3021X,1,2",
        "1",
    ],
)
def test_an_unknown_make_is_asked_its_name_and_nothing_else(identity):
    with RohdeSchwarz(cable) as analyser:
        analyser.identity = identity
        with pytest.raises(ih.InputError, match=f"{identity}.*nothing on it was changed"):
            ih.ScpiAnalyser(analyser.resource)
        assert analyser.hung_up.wait(10)
        assert analyser.heard == ["*IDN?"]


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("Rohde&Schwarz,ZVA24-4Port,1,3.60", "ZVA"),
        ("Rohde & Schwarz,ZNLE6-2Port,1,1.30", "ZNB"),
        ("Agilent Technologies,E8362C,1,2", "PNA"),
        ("Keysight Technologies,E5080B,1,2", "PNA"),
        ("Keysight Technologies,E5063A,1,2", "ENA"),
        ('"Keysight Technologies,N9952A,1,2"', "FieldFox"),
        ("CMT,S2VNA,1,2", "Copper"),
        ("Planar, C1209, 1, 2", "Copper"),
        ("Keysight Technologies,M9804A,1,2", "PNA"),
        ("Keysight Technologies,M9375A,1,2", "PNA"),
        ("Agilent Technologies,E8803A,1,2", "PNA"),
    ],
)
def test_models_by_their_names(identity, name):
    assert name in dialect_of(identity, 1).name


@every_make
def test_a_model_that_is_not_known_takes_the_dialect_that_is_named(make):
    key = dialect_of(make.identity, 1).key
    with make(cable) as analyser:
        analyser.identity = "Acme,VNA1,1,2"
        with pytest.raises(ih.InputError, match=f"--dialect .*{key}"):
            ih.ScpiAnalyser(analyser.resource)
        with ih.ScpiAnalyser(analyser.resource, dialect=key.upper()) as driver:
            np.testing.assert_allclose(driver.measure(BAND), cable(BAND))
        with pytest.raises(ih.InputError, match="no dialect 'pnax'; did you mean 'pna'"):
            ih.ScpiAnalyser(analyser.resource, dialect="pnax")


def test_a_pna_reads_its_active_trace_or_says_which_other():
    def selected(**state):
        with Pna(cable) as analyser:
            vars(analyser).update(state)
            with ih.ScpiAnalyser(analyser.resource) as driver:
                np.testing.assert_allclose(driver.measure(BAND), cable(BAND))
            return analyser.selected

    assert selected(active="CH1_S11_1", selected="CH1_S21_2") == "CH1_S11_1"
    assert selected(active="CH2_S11_3", measurements=[("mine", "S43")]) == "mine"
    with pytest.warns(ih.InfocusWarning, match="CH1_S21_2, its S21, is read"):
        assert selected(active="CH2_S11_3") == "CH1_S21_2"
    with pytest.raises(ih.DeviceError, match="make one of them active"):
        selected(active="CH2_S11_3", measurements=[("a", "S11"), ("b", "S22")])


@every_make
def test_silence_is_explained_by_its_own_error(make):
    with opened(make, timeout=0.3) as (analyser, measure):
        measure()
        data, analyser.data = analyser.data, "none"
        with pytest.raises(ih.DeviceError, match=r'reports -113,"Undefined header.*no answer to') as raised:
            measure()
        assert "unconfirmed" not in str(raised.value)
        analyser.data = data
        np.testing.assert_allclose(measure(), cable(BAND))


def test_the_manual_marks_what_the_table_leaves_unconfirmed():
    rows = (ROOT / "docs/instruments.md").read_text("utf-8").lower().splitlines()
    for make in dialects():
        assert make.unconfirmed.lower() in next(row for row in rows if row.startswith(f"| {make.name.lower()} |"))


@every_make
def test_its_errors_and_a_clipped_sweep_are_not_taken_for_data(make):
    with opened(make) as (analyser, measure):
        analyser.highest = 8.5e9
        with pytest.raises(ih.DeviceError, match="other frequencies"):
            measure()
        analyser.highest, analyser.errors = 20e9, ['-222,"Data out of range"']
        with pytest.raises(ih.DeviceError, match="-222") as raised:
            measure()
        assert ("unconfirmed" in str(raised.value)) == bool(dialect_of(make.identity, 1).unconfirmed)


def test_bad_traces_and_bad_requests():
    with opened(RohdeSchwarz) as (analyser, measure):
        for device, words in [
            (lambda frequencies: cable(frequencies) + np.array([0, 0, 9.91e37, 0, 0]), "points missing"),
            (lambda frequencies: cable(frequencies[1:]), "points missing"),
            (lambda frequencies: analyser.errors.append('110,"Overload"') or cable(frequencies), "Overload"),
            (lambda frequencies: analyser.settings.update(FORM="REAL,32") or cable(frequencies), "not with numbers"),
        ]:
            analyser.device = device
            with pytest.raises(ih.DeviceError, match=words):
                measure()
        analyser.average(0)
        with pytest.raises(ih.DeviceError, match="gives 0 for"):
            measure()
        for frequencies in (BAND[::-1], BAND[[0, 1, 4]], []):
            with pytest.raises(ih.InputError, match="evenly spaced"):
                measure(frequencies)
    with pytest.raises(ih.DeviceError, match="has been closed"):
        measure()
    for options in ({"channel": 0}, {"timeout": 0}, {"timeout": float("nan")}):
        with pytest.raises(ih.InputError, match="channels count from 1"):
            ih.ScpiAnalyser(analyser.resource, **options)


@pytest.mark.slow
def test_a_late_answer_is_not_taken_for_the_next_questions():
    with opened(RohdeSchwarz, timeout=1) as (analyser, measure):
        analyser.finish.clear()
        with pytest.raises(ih.DeviceError, match=r"no answer to \*OPC\? in 1 s"):
            measure()
        with pytest.raises(ih.DeviceError, match=r"no answer to \*IDN"):
            measure()
        analyser.finish.set()
        for frequencies in (BAND, BAND - 1e9):
            np.testing.assert_allclose(measure(frequencies), cable(frequencies))


def test_an_interface_with_a_device_clear_gets_one(monkeypatch):
    with RohdeSchwarz(cable) as analyser, ih.ScpiAnalyser(analyser.resource, timeout=1) as driver:
        driver._visa._is_socket = False
        monkeypatch.setattr(driver._visa._visa, "clear", analyser.finish.set)
        analyser.finish.clear()
        with pytest.raises(ih.DeviceError, match="timeout"):
            driver.measure(BAND, BEAM.target)
        np.testing.assert_allclose(driver.measure(BAND, BEAM.target), cable(BAND))


@every_make
@pytest.mark.skipif(os.name == "nt", reason="it sends a signal")
def test_it_is_put_back_after_ctrl_c_in_mid_sweep(make):
    interrupted = threading.Event()

    def interrupt(frequencies):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        interrupted.wait(10)
        return cable(frequencies)

    def ctrl_c(*_):
        interrupted.set()
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGUSR1, ctrl_c)
    with make(interrupt) as analyser:
        found = dict(analyser.settings)
        with pytest.raises(KeyboardInterrupt), ih.ScpiAnalyser(analyser.resource) as driver:
            driver.measure(BAND, BEAM.target)
        signal.signal(signal.SIGUSR1, before)
        assert analyser.settings == found


@pytest.mark.slow
def test_a_sweep_that_outlasts_the_driver_leaves_a_note_of_the_old_settings():
    with RohdeSchwarz(cable) as analyser:
        driver = ih.ScpiAnalyser(analyser.resource, timeout=1)
        analyser.finish.clear()
        with pytest.raises(ih.DeviceError):
            driver.measure(BAND, BEAM.target)
        with pytest.warns(ih.InfocusWarning, match="may not be as it was found.*SENS1:SWE:POIN 201"):
            driver.close()


def test_a_setting_that_it_does_not_take_back_is_reported():
    with pytest.warns(ih.InfocusWarning, match="did not take SENS1:SWE:POIN"), opened(Pna) as (analyser, measure):  # noqa: PT031
        measure()
        analyser.least_points = 401


def test_a_lost_connection_is_an_error_and_not_a_hang():
    with pytest.warns(ih.InfocusWarning, match="may not be"), opened(Pna, timeout=0.5) as (analyser, measure):  # noqa: PT031
        analyser.connection.shutdown(socket.SHUT_RDWR)
        with pytest.raises(ih.DeviceError, match="failed"):
            measure()


def test_a_script_that_never_closes_it_leaves_it_as_found():
    with RohdeSchwarz(cable) as analyser:
        found = dict(analyser.settings)
        script = f"import infocus_hw as ih; ih.ScpiAnalyser({analyser.resource!r}).measure([1e10], None)"
        run(sys.executable, "-c", script)
        assert (analyser.sweeps, analyser.settings) == (1, found)


def test_a_correction_that_goes_off_is_said_once_and_put_back():
    with opened(RohdeSchwarz) as (analyser, measure):
        with pytest.warns(ih.InfocusWarning, match="turned its correction off for 15 GHz to 16 GHz"):
            measure(BAND + 5e9)
        measure(BAND + 5e9)
    assert analyser["CORR:STAT"] == "1"


@pytest.mark.slow
@every_make
def test_a_make_needs_only_the_commands_that_take_a_sweep(make):
    guess = pytest.warns(ih.InfocusWarning, match="taken to be linear") if make is Pna else contextlib.nullcontext()
    with make(cable) as analyser:
        for header in list(analyser.settings):
            if header.endswith(("FORM", "FORM:DATA", "SWE:TYPE", "SCOP", "CORR:STAT", "AVER:MODE")):
                del analyser.settings[header]
        analyser.average(3)
        found = dict(analyser.settings)
        with guess, ih.ScpiAnalyser(analyser.resource, timeout=5) as driver:
            np.testing.assert_allclose(driver.measure(BAND, BEAM.target), cable(BAND))
        assert (analyser.settings, analyser.sweeps) == (found, 3)


def test_a_slow_answer_does_not_make_a_question_unknown():
    class Slow(Pna):
        def obey(self, command):
            if command.endswith("SWE:TYPE?") and "*OPC?" not in self.heard:
                self.connection.recv(1, socket.MSG_PEEK)  # until the driver has given up, and asks something else
            return super().obey(command)

    with opened(Slow) as (_, measure):
        np.testing.assert_allclose(measure(), cable(BAND))


def test_calibrating_from_the_command_line_with_averaging_on(cli):
    emulator = Emulator(profile("cn0566"), impairments=Impairments(dead_elements=[6], phase_rms_deg=30))
    device = lambda frequencies: 0.1 * emulator.measure(frequencies, BEAM.target)  # noqa: E731
    with RohdeSchwarz(device) as analyser, emulator.serve() as server:
        analyser.average(4)
        found = dict(analyser.settings)
        line = f"calibrate --profile cn0566 --port {server.port} --visa {analyser.resource} --distance 1 --angle 20"
        assert cli(f"{line} -o c.csv --json").json["dead"] == [6]
        assert analyser.settings == found


def test_the_channel_and_the_time_limit_from_the_command_line(cli, refused):
    emulator = Emulator(BEAM.profile)
    BEAM.save("b.npz")
    with Pna(lambda hertz: emulator.measure(hertz, BEAM.target), 2) as analyser, emulator.serve() as server:
        line = f"verify b.npz --port {server.port} --visa {analyser.resource}"
        found = dict(analyser.settings)
        assert cli(f"{line} --channel 2 --json").json["passed"]
        assert analyser.settings == found
        analyser.identity = "Acme,VNA1,1,2"
        assert cli(f"{line} --channel 2 --dialect pna --json").json["passed"]
        analyser.identity = Pna.identity
        del analyser.settings["SENS2:SWE:MODE"]
        refused(f"{line} --channel 2 --sweep-timeout 500ms", "no answer to SENS2:SWE:MODE? in 0.5 s", 3)
