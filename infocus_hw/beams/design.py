"""From a target to codes."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from infocus_hw.beams import compact
from infocus_hw.beams.beam import Beam
from infocus_hw.beams.coupling import warn_of_reflection
from infocus_hw.beams.file import Origin
from infocus_hw.beams.goal import Goal
from infocus_hw.beams.options import DesignOptions, refuse_unknown, takes_options
from infocus_hw.beams.setup import Setup
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError, Progress, warn
from infocus_hw.inputs.units import show
from infocus_hw.lazy import cached_property
from infocus_hw.methods import chirp, common_phase, delays
from infocus_hw.methods.tapers import Taper
from infocus_hw.physics.channel import Channel
from infocus_hw.physics.geometry import Point, Target, as_target
from infocus_hw.physics.regions import Region
from infocus_hw.physics.types import TAU, Bools, C, Floats, Integers, decibels, wrap

NULL_DEPTH_DB = 40
# A floor this far below the target's own gain is a hole, not a ripple.
_HOLE_DB = 15
# What stands less than this below a taper's sidelobes raises them noticeably.
_NOTICED_DB = 6


@takes_options
def design(profile: Profile, target: Point, *, progress: Progress | None = None, **options: Any) -> Beam:
    """Design a beam that focuses on `target`. Carrier, bandwidth and bits default to the profile's.

    `method` is infocus, standard, thinned or flat. `feed` is the source that lights a reflecting surface. `radius`
    is the part of the aperture that a thinned beam keeps. `calibration` is a Calibration, or the path of its CSV.
    `taper` is chebyshev:DB, taylor:DB, hann or uniform, for a profile with gain control. With `compact=True` the beam
    has a `descriptor`, from which a device computes its codes.

    The rest make a flat beam that does more. It serves every point `within` so many metres of each receiver, the angles
    (from, to) of `sector_deg`, and the other receivers in `also`; see its `floor_db`. It keeps away from `nulls`, whose
    width is a diameter in metres or in degrees; see its `null_db`. `progress` is called with the steps done and their
    total.
    """
    return Designer.of(profile, options).checked_beam(target, progress)


def _warn_if_unmet(beam: Beam) -> None:
    on_target = beam.gain_db().min()
    if beam.floor_db < on_target - _HOLE_DB:
        warn(
            f"the beam has a hole, at least {min(on_target - beam.floor_db, NULL_DEPTH_DB):.0f} dB below the target; "
            "ask for a smaller region, or share it among several beams with `codebook --cover`"
        )
    elif beam.null_db is not None and (depth := beam.floor_db - beam.null_db) < NULL_DEPTH_DB:
        warn(
            f"the shallowest null is only {depth:.1f} dB below the beam, short of {NULL_DEPTH_DB}: no more "
            "was found across the band; ask for fewer or narrower nulls, farther from the beam, or a narrower band"
        )


def redesign(beam: Beam, method: str, **changes: Any) -> Beam:
    """A beam for the same target alone, by some method: the beam itself, if that is what it is."""
    options = replace(beam.options.for_target_alone(method), **changes)
    return beam if Origin("design", options) == beam.origin else Designer(beam.setup, options).beam(beam.target)


@dataclass(frozen=True, eq=False)
class Designer:
    """Everything about a design except its target, so that a beam and a codebook are designed alike."""

    setup: Setup
    options: DesignOptions
    method_given: bool = False

    @classmethod
    def of(cls, profile: Profile, given: Mapping[str, Any], *others: str) -> Self:
        """From a user's keywords. `others` are the caller's own, which a misspelt one may have meant."""
        refuse_unknown(given, "progress", *others)
        options = DesignOptions.of(given)
        designer = cls(setup := Setup.of(profile, given), options, given.get("method") is not None)
        if options.goal:
            designer.goal.require_room(setup.model, int(np.count_nonzero(~setup.calibration.dead)))
            designer = designer.optimising()
        if options.taper:
            designer._check_taper(Taper.parse(options.taper))
        return designer.compacted() if options.compact else designer

    def compacted(self) -> Self:
        """For compact beams. It is refused if the options or the board rule those out."""
        designer = replace(self, options=replace(self.options, compact=True))
        compact.engine_for(self.setup)
        return designer

    def optimising(self, *, cell: bool = False) -> Self:
        """For a goal, or for a codebook whose beams each serve a `cell` of its region."""
        if (method := self.options.method) in ("standard", "thinned") or (self.method_given and method != "flat"):
            warn(f"the phases for a region, several receivers or nulls are optimised; --method {method} is not used")
        return replace(self, options=replace(self.options, method="flat", radius=None, cell=cell))

    @property
    def goal(self) -> Goal:
        return Goal(self.options)

    @property
    def origin(self) -> Origin:
        return Origin("design", self.options)

    def require_possible(self, target: Target) -> None:
        """Refuse, before any long work, a goal that cannot be met with this target."""
        if self.options.compact:
            compact.engine_for(self.setup).place(target)
        if self.options.goal:
            self.goal.require_target(self.setup.model, target)
            self.goal.require_nulls_clear(self.setup.model, self.setup.band, self.goal.served(target))

    def checked_beam(self, point: Point, progress: Progress | None = None) -> Beam:
        """A user's beam, with the refusals and the warnings that its target calls for."""
        designer, target = self, as_target(point)
        if designer.goal.runs_against(target):
            ((low, high),) = designer.options.sector_deg
            designer = replace(designer, options=replace(designer.options, sector_deg=((0.0 - high, 0.0 - low),)))
            target = Target(*target)
        designer.require_possible(target)
        designer.warn_of_delays([target, *designer.options.also])
        beam = designer.beam(target, progress=progress)
        if designer.options.goal:
            _warn_if_unmet(beam)
        warn_of_reflection(beam)
        return beam

    def beam(
        self, target: Target, channel: Channel | None = None, *, turn: bool = True, progress: Progress | None = None
    ) -> Beam:
        """`channel` is the target's, if that is at hand. Without `turn`, the common phase is left at zero."""
        if self.options.goal:
            return self.beam_over(target, self.goal.own(target), progress=progress)
        setup = self.setup
        channel = Channel.to(setup.model, target) if channel is None else channel
        if self.options.compact:
            return self._compact_beam(target, channel)
        active, gain_codes = ~setup.calibration.dead, None
        if self.options.taper and (gain := setup.profile.gain):
            gain_codes = gain.nearest(self._tapered)
            channel = channel.weakened(gain.amplitudes[gain_codes])
        if self.options.method == "thinned":
            active &= self._kept_by_thinning(channel.paths)
        subset = slice(None) if active.all() else active
        codes, phases = np.zeros(len(active), np.uint16), np.zeros(len(active))
        codes[subset], phases[subset] = self._codes(target, channel.of(subset), turn)
        return Beam(setup, self.origin, target, codes, active, gain_codes, phases)

    def _compact_beam(self, target: Target, channel: Channel) -> Beam:
        engine = compact.engine_for(self.setup)
        channel = channel.of(engine.living)
        fit = compact.DescriptorFit(self.setup, engine, target, channel, self._aperture(target, channel))
        descriptor = fit.descriptor(self.options.method)
        codes, phases = (
            engine.expand(descriptor, fit.lengths),
            functools.partial(compact.unrounded, self.setup, bytes(descriptor)),
        )
        return Beam(self.setup, self.origin, target, codes, ~engine.dead, None, phases, bytes(descriptor))

    def beam_over(
        self, target: Target, regions: Sequence[Region], *, effort: float = 1.0, progress: Progress | None = None
    ) -> Beam:
        """A beam that serves `regions` and the other receivers, and keeps its nulls. `target` only labels it.

        A taper sets the most gain that each element may have.
        """
        from infocus_hw.methods.minimax.problem import Problem
        from infocus_hw.methods.minimax.solve import solve

        setup, goal, active = self.setup, self.goal, ~self.setup.calibration.dead
        gain, subset = setup.profile.gain if setup.sets_gains(self.options) else None, np.flatnonzero(active)
        levels = gain.amplitudes[gain.codes] if gain else np.ones(1)
        caps = np.full(len(subset), len(levels) - 1)
        if gain and self.options.taper:
            caps = np.searchsorted(levels, gain.amplitudes[gain.nearest(self._tapered[subset])])
        served = [*regions, *map(goal.around, self.options.also)]
        problem = Problem(
            model=setup.model,
            band=setup.band,
            states=setup.states,
            subset=subset,
            levels=levels,
            caps=caps,
            stride=setup.stride,
            served=served,
            nulls=goal.avoided,
        )
        found = solve(problem, effort, progress)
        codes, phases, gain_codes = np.zeros(len(active), np.uint16), np.zeros(len(active)), None
        codes[subset], phases[subset] = found.codes, found.phases
        if gain:
            gain_codes = np.full(len(active), gain.full, np.uint16)
            gain_codes[subset] = gain.codes[found.levels]
        return Beam(setup, self.origin, target, codes, active, gain_codes, phases)

    def _codes(self, target: Target, channel: Channel, turn: bool) -> tuple[Integers, Floats]:
        """The codes of the elements in use, and the phases that they were rounded from."""
        band, states = self.setup.band, self.setup.states
        if channel.model.shifter.delay:
            codes, wanted = delays.delay_codes(channel, band, self.setup.stride)
            return codes, wrap(-TAU * band.carrier * wanted)

        def infocus() -> Floats:
            return wrap(channel.focus + chirp.phases(self._aperture(target, channel), band.bandwidth, channel.paths))

        if self.options.method == "flat":
            from infocus_hw.methods.flat.design import flat_phases

            baselines = [wrap(channel.focus), infocus()]
            ranked = [wrap(flat_phases(channel, band, states, baselines)), *baselines]
        else:
            ranked = [infocus() if self.options.method == "infocus" else wrap(channel.focus)]
        chirped = self.options.method in ("infocus", "flat")
        phases = common_phase.best_turned(ranked, channel, states, band, chirped=chirped) if turn else ranked[0]
        return states.quantise(phases), phases

    def _aperture(self, target: Target, channel: Channel) -> chirp.Aperture:
        """The closed form holds for a whole disc of plain elements that radiates by itself."""
        radius, model, errors = self.setup.profile.spec.geometry.radius, self.setup.model, self.setup.calibration
        shaped = model.feed or model.receiver_beamwidth or model.embedded or self.options.taper
        if radius and model.element.isotropic and not (shaped or errors.dead.any() or errors.wideband()):
            return chirp.disc_aperture(radius, target)
        return chirp.sampled_aperture(channel)

    def _kept_by_thinning(self, paths: Floats) -> Bools:
        """The elements within the radius. By default, the largest whose paths differ by at most c/B."""
        radii, radius = np.hypot(*self.setup.profile.positions.T[:2]), self.options.radius
        living = np.flatnonzero(~self.setup.calibration.dead)
        if radius is None:
            outwards = living[np.argsort(radii[living])]
            spread = np.maximum.accumulate(paths[outwards]) - np.minimum.accumulate(paths[outwards])
            radius = radii[outwards[np.count_nonzero(spread <= C / self.setup.band.bandwidth) - 1]]
        if radii[living].min() > radius * (1 + 1e-9):
            raise InputError(
                f"no element lies within {radius:g} m of the centre; give a radius above {radii[living].min():g} m"
            )
        return np.asarray(radii <= radius * (1 + 1e-9))

    @cached_property
    def _window(self) -> Floats:
        return Taper.parse(self.options.taper or "uniform").weights(self.setup.profile.positions)

    @cached_property
    def _tapered(self) -> Floats:
        """The amplitude to ask of each element, so that the taper is what radiates in spite of the gain errors."""
        wanted = self._window * 10 ** (-self.setup.calibration.gain_errors_db / 20)
        return np.asarray(np.minimum(wanted / wanted[~self.setup.calibration.dead].max(), 1))

    def _check_taper(self, taper: Taper) -> None:
        profile, dead = self.setup.profile, self.setup.calibration.dead
        if not profile.gain:
            raise InputError(
                f"{profile.name} has no gain control, and a taper needs to set each element's gain; leave --taper "
                "out, or if the board can do it, describe its levels in the profile's [gain]"
            )
        wanted, weakest = decibels(np.array([self._tapered[~dead].min(), profile.gain.weakest]))
        if wanted < weakest - 1:
            warn(
                f"the taper {taper} needs {-wanted:.1f} dB of gain range and {profile.name} has "
                f"{-weakest:.1f}, so its sidelobes will be higher than that; `infocus-hw pattern` shows them"
            )
        if taper.level_db and dead.any():
            # What the dead elements would have given is missing in every direction.
            missing_db = float(decibels(np.array(np.linalg.norm(self._window[dead]) / self._window[~dead].sum())))
            if missing_db > taper.level_db - _NOTICED_DB:
                warn(
                    f"dead elements leave gaps in the taper {taper}, which alone give sidelobes of about "
                    f"{missing_db:.0f} dB; `infocus-hw pattern` shows them"
                )

    def warn_of_delays(self, targets: Iterable[Target]) -> None:
        """Warn if delay states are too coarse for the carrier, or too few for the targets."""
        model, stride, living = self.setup.model, self.setup.stride, ~self.setup.calibration.dead
        if not model.shifter.delay:
            return
        step, period = model.shifter.delay * stride, 1 / model.carrier
        if step > period / 2 * (1 + 1e-6):
            warn(
                f"the delay step of {show(step, 's')} is too coarse: it is over half of the carrier's period, "
                f"{show(period, 's')}, so rounding scatters the beam; check states.delay and the carrier, or use more "
                "bits"
            )
        most = step * ((len(model.shifter.phases) - 1) // stride)
        needs = {each: delays.wanted_delays(Channel.to(model, each, living)).max() for each in targets}
        worst = max(needs, key=needs.__getitem__)
        if needs[worst] > most + step / 2:
            warn(
                f"the delay range runs out: {worst} needs {show(needs[worst], 's')} across the array and the states "
                f"reach {show(most, 's')}, so this beam loses gain or bandwidth; aim nearer boresight"
            )
