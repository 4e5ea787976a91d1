"""Cross-spectral matrices that were averaged elsewhere, and what they must satisfy."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.formats.positions import Points
from sonoshape.inputs.formats.setup import Setup
from sonoshape.settings import LARGEST, Convention

ROUNDING = 1e-4  # of a coherence: what single precision, or a few printed digits, leave


@dataclass(frozen=True, eq=False)
class Matrices:
    source: str
    frequencies: Array  # (line,) Hz, ascending
    values: Array  # (line, channel, channel): one-sided densities of u_i conj(u_j)
    points: Points | None = None
    setup: Setup | None = None
    averages: float | None = None
    convention: Convention = "exp(-iwt)"  # as far as the file tells

    def __post_init__(self) -> None:
        hz, shape = self.frequencies, self.values.shape
        if self.values.dtype.kind not in "iufc" or len(shape) != 3 or shape[1] != shape[2] or shape[1] < 2:
            raise InputError(
                f"{self.source}: the cross-spectra have the shape {shape}. Give numbers (frequency, receiver, "
                "receiver), for two receivers or more.",
                code="bad-cross-spectra",
            )
        usable = hz.dtype.kind in "iuf" and hz.shape == shape[:1] and len(hz) and ((hz >= 0) & (hz < LARGEST)).all()
        if not usable or not hz[-1] or (hz[1:] <= hz[:-1]).any():
            raise InputError(
                f"{self.source}: the cross-spectra need {shape[0]} ascending frequencies in Hz, one for each matrix, "
                "and some above 0.",
                code="bad-frequencies",
            )

    def per_hertz(self) -> "Matrices":
        """From the power in each line."""
        widths = np.gradient(self.frequencies) if len(self.frequencies) > 1 else np.ones(1)
        return replace(self, values=self.values / widths[:, None, None])

    def checked(self, line: int, channels: list[int]) -> tuple[Array, Array, Array]:
        """One matrix under exp(-iwt), and the descending eigenvalues and the first eigenvector of its coherences."""
        matrix = self.values[line][np.ix_(channels, channels)].astype(complex)
        matrix = matrix.conj() if self.convention == "exp(+iwt)" else matrix
        where = f"{self.source}, at {self.frequencies[line]:g} Hz: the cross-spectral matrix"
        if (wrong := ~(np.abs(matrix) < LARGEST)).any():
            raise InputError(
                f"{where} is not finite for channel {channels[wrong.sum(0).argmax()] + 1}. Repair it, or list the "
                "channel in receivers.drop.",
                code="bad-cross-spectra",
                key="receivers.drop",
            )
        power = np.abs(matrix.diagonal())
        if matrix[power == 0].any():
            raise InputError(
                f"{where} has had its diagonal removed. Give it whole: each channel's own noise is estimated.",
                code="diagonal-removed",
            )
        root = np.sqrt(np.where(power > 0, power, 1))
        if (np.abs(matrix - matrix.conj().T) > ROUNDING * np.maximum(np.outer(root, root), np.abs(matrix))).any():
            raise InputError(
                f"{where} is not Hermitian. Give both of its triangles, each the conjugate of the other, with the "
                "axes (frequency, receiver, receiver).",
                code="not-hermitian",
            )
        matrix = definite((matrix + matrix.conj().T) / 2)
        root = np.sqrt(np.where(matrix.diagonal().real > 0, matrix.diagonal().real, 1))
        strengths, shapes = np.linalg.eigh(matrix / np.outer(root, root))
        return matrix, np.maximum(strengths[::-1], 0), shapes[:, -1]

    def less(self, background: "Matrices") -> "Matrices":
        if background.values.shape != self.values.shape or not np.allclose(background.frequencies, self.frequencies):
            message = f"recording.background: {background.source} has other frequencies or channels than {self.source}."
            raise InputError(f"{message} Give one of the same set-up.", code="takes-differ", key="recording.background")
        alone = background.values if background.convention == self.convention else background.values.conj()
        return replace(self, values=self.values - alone)


def definite(matrix: Array) -> Array:
    """Subtracting a background leaves negative eigenvalues. They are lifted as if each live channel had more noise."""
    power, least = np.abs(matrix.diagonal()), np.linalg.eigvalsh(matrix)[0]
    return matrix - 2 * least * np.diag(power > 0) if least < -ROUNDING * power.sum() / np.sqrt(len(power)) else matrix


def check_left(source: str, powers: Array) -> None:
    if np.nansum(powers) < 0:
        message = f"{source} holds less sound than the background that was subtracted. Check which file is which."
        raise InputError(message, code="indefinite", key="recording.background")
