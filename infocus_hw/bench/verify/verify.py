"""Taking the readings of a beam and its variants, and leaving the beam live."""

import contextlib
import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.bench.faults import POWERS
from infocus_hw.bench.verify.decision import Decision, VerifyResult
from infocus_hw.bench.verify.fit import fit_amplitudes
from infocus_hw.bench.verify.variants import Variants
from infocus_hw.errors import DeviceError, InfocusError, InputError, OutcomeUnknownError, Progress
from infocus_hw.physics.types import Floats

_FIRST, _VARIANTS, _LAST = 5, 31, 4
READINGS = _FIRST + _VARIANTS + _LAST
_MOST_TOLERANCE_DEG = 30


def verify(
    beam: Beam,
    load: Callable[[Beam], object],
    read: Callable[[], float],
    frequency: float,
    tolerance_deg: float,
    progress: Progress | None = None,
) -> VerifyResult:
    """`read` gives the amplitude at the beam's target. The last readings are of the beam, loaded for the last time."""
    if not (isinstance(tolerance_deg, numbers.Real) and 1 <= tolerance_deg <= _MOST_TOLERANCE_DEG):
        raise InputError(
            f"a tolerance of {tolerance_deg!r} cannot tell a good array from a bad one; "
            f"give degrees of element error, from 1 to {_MOST_TOLERANCE_DEG}"
        )
    beam.require_loadable()
    variants = Variants.of(beam, _VARIANTS, frequency)
    _require_a_difference(variants)
    # The weakest comes last, so that it cannot be taken for the beam if the last latch is missed.
    order = 1 + np.argsort(-np.abs(variants.fields[1:]), kind="stable")
    readings: list[float] = []

    def take(each: Beam, times: int = 1) -> None:
        load(each)
        for _ in range(times):
            readings.append(read())
            if progress:
                progress(len(readings), READINGS)

    take(beam, _FIRST)
    with _ending_on(beam, load):
        for index in order:
            take(variants.beams[index])
        # A leak can bring the weakest up to the beam's own level.
        gaps = np.abs(np.array(readings[_FIRST:]) - readings[0])
        if gaps[-1] < min(readings[0], gaps.max()) / 3:
            load(variants.beams[order[gaps.argmax()]])
        take(beam, _LAST)

    def decide(amplitudes: Floats) -> Decision:
        first, others, last = np.split(amplitudes, [_FIRST, -_LAST])
        return Decision(variants, first, others[np.argsort(order)], last, math.radians(tolerance_deg))

    result = decide(np.array(readings)).result()
    if result.verdict == "failed" and decide(np.sqrt(readings)).error_deg < min(tolerance_deg, result.error_deg / 2):
        return replace(result, findings=(POWERS,))
    return result


def _require_a_difference(variants: Variants) -> None:
    """Refuse a test that a constant reading would come near to passing."""
    if variants.sensitivities.all():
        constant = fit_amplitudes(variants, variants.fields[None], np.ones(len(variants.beams)))
        if constant.misfit[0] > math.radians(_MOST_TOLERANCE_DEG) * constant.scale[0]:
            return
    raise InputError(
        "this beam cannot be verified from power: its variants would all read alike, as they do when one element "
        "gives nearly all the signal, or the states hardly differ at this frequency; use `check` with a known loss"
    )


@contextlib.contextmanager
def _ending_on(beam: Beam, load: Callable[[Beam], object]) -> Iterator[None]:
    """Whatever stops the block, load the beam again, and say whether that worked."""
    try:
        yield
    except BaseException as stop:
        panels = ()
        try:
            load(beam)
            live, outcome = True, "The beam under test was loaded again, and is live."
        except (InfocusError, KeyboardInterrupt) as again:
            live, outcome = False, "A test variant may still be live: load the beam again."
            panels = getattr(again, "panels", ())
        if isinstance(stop, DeviceError):
            raise (DeviceError if live else OutcomeUnknownError)(
                f"{str(stop).rstrip('.')}. {outcome}", panels=panels
            ) from None
        stop.__notes__ = [outcome]  # in place of a load's own note, which is about a variant
        raise
