"""`eegtwin pareto` as a Python call.

It follows Wang, Xu, Jin and Gong, "Quantization Effects in an Analog-to-Information Front End in
EEG Telemonitoring". PRD is the percentage root-mean-square difference of a rebuilt segment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from eegtwin.firmware_model.codecs.sensing import MAX_BITS, side_bits
from eegtwin.firmware_model.codecs.sensing_codecs import rate_notes, seeded_matrix
from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.host.sensing.decoders import Reconstructor
from eegtwin.tools.commands.pareto import baselines
from eegtwin.tools.commands.pareto.report import pareto_document, pareto_plots
from eegtwin.tools.commands.pareto.result import Gains, ParetoPoint, ParetoResult, TurningPoints
from eegtwin.tools.commands.pareto.segments import SensedSegments, cut_segments, draw_segments
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.simulation.corpus import read_corpus, thread_pool
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.pareto_front import pareto_order
from eegtwin.traces.base.randomness import random_stream

MIN_MEASUREMENTS = 10
_SAMPLED_COUNTS, _SAMPLED_SEGMENTS = 24, 200


@dataclass(frozen=True, slots=True)
class Curve:
    """A curve of PRD against rising energy, with straight lines between its points.

    The paper compares curves in two ways: by their areas, and by their turning points.
    """

    energy_uj: Floats
    prd_percent: Floats

    @classmethod
    def front_of(cls, energy_uj: Floats, prd_percent: Floats) -> Self:
        """Return the Pareto front of these points."""
        order = pareto_order(energy_uj.ravel(), prd_percent.ravel())
        return cls(energy_uj.ravel()[order], prd_percent.ravel()[order])

    def at(self, energy_uj: Floats) -> Floats:
        """Return the PRD at each energy. Beyond its ends the curve is level."""
        return np.asarray(np.interp(energy_uj, self.energy_uj, self.prd_percent))

    def area(self, start_uj: float, stop_uj: float) -> float:
        """Return the area under the curve between two energies."""
        edges_uj = np.unique(np.clip([start_uj, stop_uj, *self.energy_uj], start_uj, stop_uj))
        return float(np.trapezoid(self.at(edges_uj), edges_uj))

    def turning_point_uj(self, other: "Curve") -> float:
        """Return the energy from which `other` first does as well, or the last energy if never."""
        edges_uj = np.unique(np.maximum([*self.energy_uj, *other.energy_uj], other.energy_uj[0]))
        lead = other.at(edges_uj) - self.at(edges_uj)
        if (lead > 0).all():
            return float(edges_uj[-1])
        first = int((lead <= 0).argmax())
        # That edge and the one before it, in order of rising `lead`, as `interp` needs.
        pair = slice(first, first - 2 if first > 1 else None, -1)
        return float(np.interp(0, lead[pair], edges_uj[pair]))


def pareto(
    scenario: Scenario,
    recordings: Sequence[str | Path],
    *,
    full: bool = False,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> ParetoResult:
    """Find the compressed-sensing settings that give the least error for each energy.

    Compressed sensing sends M weighted sums (measurements) of each segment of EEG, with b bits
    each, in place of its samples. The error is given as PRD (percentage root-mean-square
    difference).

    Args:
        scenario: The design. Its `codec.segment` is the number of samples in a segment.
        recordings: EEG files, one for each person.
        full: Try every M on every segment, which can take hours. By default some values of M are
            tried on a random sample of the segments.
        out: A folder for `result.json` and `report.html`. Default: no files are written.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The best M and b for each energy, and the same curve for the other codecs.
    """
    length, price_uj = scenario.codec.segment, scenario.radio.energy_per_bit_uj
    if not recordings:
        raise InputError("the search needs a recording; name one with --eeg")
    if not price_uj:
        raise InputError("radio.energy_per_bit_uj = 0 makes every setting free; set it above 0")
    if scenario.packet.format:
        raise InputError("the packets of a packet.format have no codec; leave that key out")
    if packet_format_name(scenario) != "frames":
        raise InputError("the epoc radio sends raw samples only; set radio.kind = ble")
    folder = claim(out, "pareto", [*recordings, *input_files(scenario)])
    knob = load_knob(scenario.codec.knob)
    # The sampled values of M lie closer together at the low end, where the curves bend most.
    spacing = np.linspace(0, 1, _SAMPLED_COUNTS) ** 1.3 * (length - MIN_MEASUREMENTS)
    offsets = np.arange(spacing[-1] + 1) if full else spacing.round()
    counts = MIN_MEASUREMENTS + offsets.astype(int)
    bits = np.arange(1, MAX_BITS + 1)
    with thread_pool() as pool:
        designs = list(read_corpus(scenario, recordings, pool))
        pieces = [cut_segments(design.sampler, length) for design in designs]
        rng = random_stream(scenario.seed, "segments")
        segments = draw_segments(pieces, None if full else _SAMPLED_SEGMENTS, rng)
        sensed = SensedSegments(segments, seeded_matrix(scenario.codec, scenario.seed, length))
        means: dict[str, list[Floats]] = {"l1": [], "learned": []}
        for kind in ("learned", "l1"):
            reconstructor = Reconstructor(kind, knob.priors)
            for prds in sensed.sweep(reconstructor, counts.tolist(), bits.tolist(), pool):
                means[kind].append(prds.mean(axis=1, dtype=float))
                progress(len(means["l1"]) / counts.size)

    adc_bits, prd = scenario.sampler.bits, np.array(means["l1"])
    side = side_bits(adc_bits, 1, len(designs[0].sampler.channels))
    energy_uj = price_uj * (np.outer(counts, bits) + side)

    def front(prds: Floats, columns: slice = slice(None)) -> list[ParetoPoint]:
        energies_uj, prds = energy_uj[:, columns], prds[:, columns]
        rows, widths = np.unravel_index(pareto_order(energies_uj.ravel(), prds.ravel()), prds.shape)
        return [
            ParetoPoint(
                measurements=counts[row],
                bits=bits[columns][width],
                energy_uj=energies_uj[row, width],
                prd_percent=prds[row, width],
            )
            for row, width in zip(rows, widths, strict=True)
        ]

    nyquist = baselines.nyquist_points(segments, adc_bits, price_uj)
    pcm = Curve.front_of(*np.array([(point.energy_uj, point.prd_percent) for point in nyquist]).T)
    optimal = Curve.front_of(energy_uj, prd)
    area_gains, turns_uj = [], []
    for width in (8, 16):
        energies_uj = energy_uj[:, width - 1]
        constant, span_uj = Curve.front_of(energies_uj, prd[:, width - 1]), energies_uj[[0, -1]]
        area_gains.append(100 * (1 - optimal.area(*span_uj) / max(constant.area(*span_uj), 1e-12)))
        turns_uj.append(constant.turning_point_uj(pcm))
    turn_uj = optimal.turning_point_uj(pcm)
    warnings = list(dict.fromkeys(note for design in designs for note in design.notes))
    warnings += rate_notes(knob, scenario.sampler.rate_hz)
    if known := [one.recording.name for one in designs if one.recording.name in knob.recordings]:
        warnings.append(
            f"The `learned` decoder was trained on {len(known)} of these recordings, so its "
            "results may be optimistic."
        )
    if min(turns_uj) <= pcm.energy_uj[0]:
        warnings.append(
            "Plain PCM beats a fixed b already at its cheapest point, one bit per sample. So that "
            "turning point is only an upper limit, and the gain in range is a lower limit."
        )
    if not full:
        warnings.append(
            f"This tried every b at {counts.size} values of M, on a random sample of "
            f"{len(segments)} of the {sum(map(len, pieces)):,} segments. --full tries all, slowly."
        )
    result = ParetoResult(
        segment=length,
        segments=len(segments),
        full=full,
        auc_gain_percent=Gains(vs_8_bit=area_gains[0], vs_16_bit=area_gains[1]),
        range_gain_percent=Gains(
            vs_8_bit=100 * (turn_uj / turns_uj[0] - 1), vs_16_bit=100 * (turn_uj / turns_uj[1] - 1)
        ),
        turning_point_uj=TurningPoints(
            optimal=turn_uj, at_8_bits=turns_uj[0], at_16_bits=turns_uj[1]
        ),
        front=front(prd),
        front_8_bit=front(prd, slice(7, 8)),
        front_16_bit=front(prd, slice(15, 16)),
        learned_front=front(np.array(means["learned"])),
        nyquist=nyquist,
        transform=baselines.transform_points(segments, adc_bits, price_uj, designs[0].parts.cycles),
        lossless=baselines.lossless_point(designs, length, price_uj),
        warnings=warnings,
        scenario=scenario,
    )
    if folder:
        write_result(folder, result, pareto_document(result), pareto_plots(result, designs[0]))
    return result
