"""The reasons to doubt a steady sound's parts that lie in its free maps."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from sonoshape.arrays import Array
from sonoshape.bands import band_of
from sonoshape.errors import Finding
from sonoshape.interfaces import Variables
from sonoshape.likelihood.matrices import LOUD
from sonoshape.maps.peaks import LEAST_EVIDENCE, Peaks
from sonoshape.model.steady import BLOCK, Mapped, Maps
from sonoshape.settings import reference_pressure

LEAST_HELD = 0.25  # of the map's power, by the parts
DOUBTFUL = LEAST_EVIDENCE / 2  # of a peak that raises a doubt. A long faint part breaks into several
WIDE = 4  # a part that spreads over so many beams has that much less evidence than a point


def contradictions_of(maps: Maps, found: Sequence[Mapped], result: Variables) -> list[Finding]:
    """Where the parts lack sound that the maps have, in the bands in which the array resolves the domain."""
    sharp = [own for own in found if own.found.beam < 2 * maps.study.domain.radius] or found
    if not sharp or not len(result["part_level"].values):
        return []
    powers = np.nan_to_num(10 ** (result["part_level"].values[..., 1] / 10))
    powers *= reference_pressure(maps.study.problem.settings) ** 2
    mapped = sum((own.powers @ own.found.shares)[own.found.inside].sum() for own in sharp)
    parts = powers[:, [own.band - maps.bands[0] for own in sharp]].sum(1)
    if (held := parts.sum() / mapped) < LEAST_HELD:
        message = f"The parts have only {held:.0%} of the power in the map. The rest is spread over the domain"
        return [Finding("mostly-background", f"{message}: go by the map, and check the distance and the sound speed.")]
    noisy = _under_the_noise(maps, powers)
    places, beside = _peaks_beside(maps, sharp, result, bool(noisy))
    # A coherent part has several peaks. Some may be ghosts, but then their power is counted in its own.
    is_missed = min(beside.sum(), 2 * (mapped - parts.sum())) > LOUD * parts.max()
    where = "; ".join(f"({x:.3g}, {y:.3g})" for x, y in places[beside >= beside.max(initial=0) / 2])
    message = f"The map of power has sound at {where} m that is in no part. Go by the map."
    return [Finding("unexplained-peak", message)] * bool(is_missed) + noisy + _in_pieces(maps, sharp, result, parts)


def _peaks_beside(maps: Maps, found: Sequence[Mapped], result: Variables, noisy: bool) -> tuple[Array, Array]:
    """Their places and powers. They are sought without the parts, whose flanks would hide faint ones."""
    rows, columns = np.nonzero(result["probability"].values[0, ::BLOCK, ::BLOCK] < 0.5)
    drawn = np.column_stack([result["x"].values[::BLOCK][columns], result["y"].values[::BLOCK][rows]])
    parts = KDTree(np.vstack([drawn, _centres(result)]))
    rest = [own.found.only(parts.query(own.found.cells)[0] > own.found.beam / 2) for own in found]
    peaks = Peaks.of(rest, [own.powers for own in found], maps.averages, maps.study.domain, float(noisy), DOUBTFUL)
    powers = peaks.over_haze * peaks.totals([own.powers @ own.found.shares for own in found], 0)
    apart = parts.query(peaks.centres)[0] > min(own.found.beam for own in found)
    return peaks.centres[apart], powers[apart]


def _in_pieces(maps: Maps, found: Sequence[Mapped], result: Variables, powers: Array) -> list[Finding]:
    """Where loud shapes, each smaller than the beam, lie in one peak. A line thinner than the mesh breaks up so."""
    small = (result["part_area"].values[:, 1] < min(own.found.beam for own in found) ** 2) & (
        powers > LOUD * powers.max()
    )
    if "part_is_point" in result:
        small &= result["part_is_point"].values == 0
    peaks = maps.peaks(found).at(_centres(result)[small]) if small.sum() > 1 else np.empty(0, int)
    if np.bincount(peaks[peaks >= 0]).max(initial=0) < 2:
        return []
    message = "Several small parts lie in one peak of the map of power, and may be pieces of one, such as a thin line"
    return [Finding("in-pieces", f"{message}. Go by the map, and add up their levels.")]


def _centres(result: Variables) -> Array:
    return np.nan_to_num([result[name].values[:, 1] for name in ("part_x", "part_y")]).T


def _under_the_noise(maps: Maps, powers: Array) -> list[Finding]:
    """Where a part could go unnoticed that has LOUD times the loudest one's powers (part, band)."""
    measurement, shares = maps.study.problem.measurement, powers / (maps.powers.sum(0) + 1e-300)
    ratios = len(measurement.receivers) * LOUD * shares[powers.sum(1).argmax()] / (1 - shares.sum(0)).clip(1e-3)
    ratios = ratios[band_of(measurement.frequencies) - maps.bands[0]]
    if maps.averages * (ratios - np.log1p(ratios)).sum() > WIDE * LEAST_EVIDENCE:
        return []
    found = "The noise could hide a part that is less than 15 dB below the loudest"
    return [Finding("under-the-noise", f"{found}. Record for longer, or use more channels.")]
