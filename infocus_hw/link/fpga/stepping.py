"""The controller's sequencer, as `step` uses it.

Its counters go on with every later load, so where stepping ended is noted in the controller for `step --status`.
"""

from collections.abc import Callable, Sequence

from infocus_hw.devices.fpga.registers import CommandBit, Reg, StatusBit
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.inputs.units import show
from infocus_hw.link.base import StepPlan, StepReport
from infocus_hw.link.fpga.controller import STEP_COUNT, STEP_STATE, Controller

# STEP_STATE has one of these in its upper half, and once stepping has ended, the last beam's index in the lower.
_STARTED, _FINISHED, _STOPPED = 1, 2, 3
_NAMES = {_FINISHED: "finished", _STOPPED: "stopped"}
_LONGEST_DWELL = 0xFFFFFFFF


class SequencerReport(StepReport):
    _idle = "The controller has not stepped since its reset."
    _not_read = "The beams were checked in the controller, which does not read the chips back as it steps."


def require_possible(controller: Controller, plan: StepPlan) -> int:
    """The dwell in clocks."""
    build = controller.build
    if not build.list_entries:
        raise InputError(f"the controller on {controller.name} cannot step; generate it again without --no-sequencer")
    if len(plan.beams) > build.list_entries:
        raise InputError(
            f"the list of the controller on {controller.name} holds {build.list_entries:,}; list fewer beams"
        )
    dwell = round(plan.dwell_us * build.clock_hz / 1e6)
    if plan.dwell_us and not build.shortest_dwell <= dwell <= _LONGEST_DWELL:
        least_us = -(-build.shortest_dwell * 1_000_000 // build.clock_hz)
        raise InputError(
            f"the controller on {controller.name} cannot time a dwell of {show(plan.dwell_us / 1e6, 's')}; "
            f"give one from {least_us} us to {_LONGEST_DWELL // build.clock_hz} s"
        )
    return dwell


def set_up(controller: Controller, entries: Sequence[int], dwell: int, passes: int) -> None:
    controller.write(Reg.COMMAND, CommandBit.STOP)
    controller.write(4 * controller.build.list_entries, *entries)
    for register, value in ((Reg.LENGTH, len(entries)), (Reg.LOOP, 1), (Reg.PASSES, passes), (Reg.DWELL, dwell)):
        controller.write(register, value)


def start(controller: Controller) -> StepReport:
    """Return once the first beam is live, or waits for its trigger."""
    controller.write(STEP_STATE, _STARTED << 16)
    controller.write(Reg.COMMAND, CommandBit.CLEAR)
    controller.write(Reg.COMMAND, CommandBit.START)
    controller.write(Reg.LOCK_PIN, 0)
    dwell = controller.read(Reg.DWELL)
    give_up_at = controller.now() + controller.timeout + controller.build.shortest_dwell / controller.build.clock_hz
    while controller.now() < give_up_at:
        status = controller.read(Reg.STATUS)
        if (told := report(controller)).steps or (status.value & StatusBit.ARMED and not dwell.value):
            return told
    raise DeviceError(f"the controller on {controller.name} did not begin to step; stop what else drives it")


def stop(controller: Controller) -> Callable[[], None]:
    """Stop and disarm. What this returns notes where stepping ended, and needs the answers."""
    controller.write(Reg.COMMAND, CommandBit.STOP)
    controller.wait_until_ready()
    status, state, steps, index = map(controller.read, (Reg.STATUS, STEP_STATE, Reg.STEPS, Reg.LIVE_INDEX))

    def note() -> None:
        if state.value >> 16 == _STARTED:
            controller.write(STEP_COUNT, steps.value)
            controller.write(STEP_STATE, _ended(status.value) << 16 | index.value)

    return note


def _ended(status: int) -> int:
    return _FINISHED if status & StatusBit.FINISHED else _STOPPED


def report(controller: Controller) -> StepReport:
    places = (Reg.STATUS, Reg.STEPS, Reg.LIVE_INDEX, Reg.MISSED, STEP_STATE, STEP_COUNT)
    status, steps, index, missed, noted, noted_steps = (each.value for each in [*map(controller.read, places)])
    build, phase = controller.build, noted >> 16
    if status & StatusBit.RUNNING:
        state = "running"
    elif phase not in (_STARTED, _FINISHED, _STOPPED):
        return SequencerReport("idle", 0, 0, None, 0.0, "bridge")
    elif phase == _STARTED:
        state = _NAMES[_ended(status)]
    else:
        state, steps, index = _NAMES.get(phase, "stopped"), noted_steps, noted & 0xFFFF
    if not steps:
        return SequencerReport(state, 0, missed, None, 0.0, "bridge")
    number = index - build.first_slot if index >= build.first_slot else index
    return SequencerReport(state, steps, missed, number, build.shortest_dwell / build.clock_hz, "bridge")
