"""A board: its elements and wiring, and the beam that is live on it."""

import numpy as np
from matplotlib.figure import Figure

from infocus_hw.devices.profile import Profile
from infocus_hw.methods.peak import focus
from infocus_hw.physics.channel import Channel, gain_at
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.model import Excitation, Model
from infocus_hw.physics.types import TAU, Floats, decibels
from infocus_hw.plots import parts

_MOST_LABELS = 256
_PIXELS = 81
_MOST_SUMMED = 8000


def layout_figure(profile: Profile) -> Figure:
    """Elements coloured by tile. A small array has every number written in, and a large one its first and last."""
    tiles, channels = profile.wiring.slots()
    title = f"{profile.name}, facing the antennas\nelement, with tile.channel below it; one colour a tile"
    width, height = np.ptp(profile.positions[:, :2], axis=0)
    figure, (axes,) = parts.new_figure(title, 11, height=float(np.clip(3 + 8 * height / (width or 1e-9), 3, 10)))
    colours = np.random.default_rng(0).integers(12, size=profile.tiles) if profile.tiles > 12 else np.arange(12)
    parts.draw_elements(axes, profile.positions, colours[tiles].astype(float), cmap="Set3", vmin=0, vmax=12)
    ends = [panel.elements.start for panel in profile.panels] or [0, profile.elements - 1]
    every = profile.elements <= _MOST_LABELS
    for index in range(profile.elements) if every else ends:
        axes.annotate(
            f"{index + 1}\n{tiles[index] + 1}.{channels[index] + 1}",
            tuple(profile.positions[index, :2] * 100),
            ha="center",
            va="center",
            fontsize=7 if every and profile.elements > 64 else 9,
            bbox=None if every else {"facecolor": "white", "alpha": 0.8},
        )
    for panel in profile.panels:
        outline, centre = 100 * panel.corners, 100 * panel.centre
        label = f"{panel}, turned by {panel.turn_deg:g}°" if panel.turn_deg else str(panel)
        colour = f"C{panel.number - 1}" if every else "black"
        axes.fill(outline.real, outline.imag, fill=False, edgecolor=colour, linewidth=1.5, label=label)
        if not every:
            axes.annotate(label, (centre.real, centre.imag), ha="center", va="center", bbox={"facecolor": "white"})
    if profile.panels and every:
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def live_figure(profile: Profile, model: Model, excitation: Excitation, phases: Floats, probe: Target | None) -> Figure:
    positions, wavenumber = profile.positions, profile.band.wavenumber
    point = probe or Target(*focus(model, excitation).round(5))
    title = f"{profile.name}: the live beam, at {'the probe' if probe else 'its focus for the carrier'}, {point}"
    figure, (front, around, gains) = parts.new_figure(title, 5, 5, 5.5)
    parts.draw_phases(front, positions, phases, excitation.amplitudes > 0)

    size = max(np.ptp(positions, axis=0).max(), TAU / wavenumber)
    half = min(15 * TAU / wavenumber * point.distance / size, 0.9 * point.z)
    leaning = np.radians(point.azimuth_deg)
    sideways = np.array([np.cos(leaning), np.sin(leaning), 0])
    across, out = np.meshgrid(*(np.linspace(-half, half, _PIXELS) + at for at in (sideways @ tuple(point), point.z)))
    subset = np.random.default_rng(0).permutation(profile.elements)[:_MOST_SUMMED]
    grid = across.reshape(-1, 1) * sideways + out.reshape(-1, 1) * (0, 0, 1)
    levels = decibels(gain_at(model, excitation, grid, np.array([model.carrier]), subset)).reshape(across.shape)
    drawn = around.pcolormesh(
        100 * across, 100 * out, levels - levels.max(), vmin=-25, vmax=0, cmap="inferno", rasterized=True
    )
    around.plot(100 * sideways @ tuple(point), 100 * point.z, "c+", markersize=10)
    sampled = f", from {len(subset):,} elements" if (len(subset) < profile.elements) else ""
    around.set(xlabel=f"towards azimuth {round(point.azimuth_deg)}° (cm)", ylabel="z (cm)", aspect="equal")
    around.set_title(f"field at the carrier{sampled}")
    figure.colorbar(drawn, ax=around, label="dB", shrink=0.85)

    frequencies = profile.band.frequencies()
    levels = decibels(Channel.to(model, point).response(excitation, frequencies))
    parts.draw_curves(gains, {"g(f) at the cross": (frequencies, levels)})
    return figure
