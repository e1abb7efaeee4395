"""What beams radiate, for other tools: weights as a table, .npy or .mat, and excitations for HFSS and CST."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.weights import BEAMS_IN_ROWS, radiated
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.errors import InputError
from infocus_hw.generate.rendering import render_to
from infocus_hw.inputs.display import csv_cell
from infocus_hw.inputs.matrices import as_mat
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.physics.types import Complexes, centred, phasors

SOURCE_NAMES = "Port{}:1"
_MOST_IN_MAT = (2**31 - 1000) // 16


def write_weights(file: BinaryIO, beams: Beam | Codebook, path: PathLike) -> None:
    """In the format that the `path` ends in."""
    ending, elements = Path(path).suffix.casefold(), beams.profile.elements
    each, shape = ([beams], (elements,)) if isinstance(beams, Beam) else (beams, (len(beams), elements))
    if ending == ".npy":
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": shape})
        file.writelines(_complex(beam).astype("<c16").tobytes() for beam in each)
    elif ending == ".mat":
        if np.prod(shape) > _MOST_IN_MAT:
            raise InputError(f"{path} would be over the 2 GB that a MATLAB variable holds; write a .npy instead")
        note = f"weights as they radiate, in element order, {BEAMS_IN_ROWS}"
        file.write(as_mat("weights", np.array([_complex(beam) for beam in each]), note))
    else:
        file.writelines(text.encode(errors="replace") for text in _table(beams, "\t" if ending == ".tsv" else ","))


def _complex(beam: Beam) -> Complexes:
    phases, amplitudes, _ = radiated(beam)
    return np.asarray(amplitudes * phasors(phases))


def lost_in_weights(beams: Beam | Codebook) -> str | None:
    """What the codes say and weights alone cannot, if anything."""
    if beams.setup.model.shifter.delay:
        return "their delays"
    has_gains = beams.gain_codes is not None if isinstance(beams, Beam) else beams.controls.gains
    each = [beams] if isinstance(beams, Beam) else beams
    if has_gains and any(0 < beam.amplitudes.max() < 1 for beam in each):
        return "that the strongest element is below full gain"
    return None


def _table(beams: Beam | Codebook, delimiter: str) -> Iterator[str]:
    """With the codes if they could not be found again, and for a calibrated beam what its shifters are set to."""
    named = [(None, beams)] if isinstance(beams, Beam) else zip(beams.names, beams, strict=True)
    calibrated, with_codes = beams.setup.model.phase_errors.any(), lost_in_weights(beams)
    for index, (name, beam) in enumerate(named):
        phases, amplitudes, _ = radiated(beam)
        columns: dict[str, tuple[str, Any]] = {"element": ("%d", np.arange(1, len(phases) + 1))}
        columns |= {} if name is None else {"beam": (csv_cell(name).replace("%", "%%"), None)}
        columns |= {"amplitude": ("%.9g", amplitudes), "phase_deg": ("%.6f", np.degrees(phases))}
        columns |= {"active": ("%d", beam.active)}
        columns |= {"shifter_phase_deg": ("%.6f", np.degrees(beam.phases))} if calibrated else {}
        columns |= {"code": ("%d", beam.codes)} if with_codes else {}
        columns |= {"gain_code": ("%d", beam.gain_codes)} if with_codes and beam.gain_codes is not None else {}
        if not index:
            yield delimiter.join(columns) + "\n"
        row = delimiter.join(form for form, _ in columns.values()) + "\n"
        values = (column.tolist() for _, column in columns.values() if column is not None)
        yield "".join(map(row.__mod__, zip(*values, strict=True)))


def write_excitations(file: BinaryIO, beam: Beam, solver: str, source_names: str) -> None:
    """The strongest element has an amplitude of 1."""
    if source_names.count("{}") != 1:
        raise InputError(f"the names of the sources need one {{}} for the element's number, as in {SOURCE_NAMES}")
    phases, amplitudes, _ = radiated(beam)
    columns = (*beam.positions.T, amplitudes / (amplitudes.max() or 1), np.degrees(centred(phases)))
    rows = zip(range(1, len(phases) + 1), *((column + 0.0).tolist() for column in columns), strict=True)
    variables = {"elements": rows, "carrier": beam.carrier, "source_names": source_names}
    render_to(file, f"export/{solver}.j2", variables)
