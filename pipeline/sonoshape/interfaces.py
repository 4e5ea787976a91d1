"""The parts that a model is made of. Inference knows a model through these alone.

docs/architecture.md shows how to add one, and tests/conformance holds the test that each kind must pass. The domain's
interface is `geometry.domains.Domain`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.geometry.further import Further
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.sources import Sources
from sonoshape.labelled import Labelled

QUANTILES = np.array([0.05, 0.5, 0.95])
Values = Mapping[str, Array]  # of the parameters, by name
Variables = dict[str, Labelled]


def interval(mean: Array | float, variance: Array | float) -> Array:
    """(..., quantile) of a Gaussian."""
    return np.asarray(mean)[..., None] + np.sqrt(np.maximum(variance, 0))[..., None] * ndtri(QUANTILES)


class Prior(Protocol):
    """A Gaussian field of unit variance whose modes are independent. Lengths are in the domain's radii."""

    def variances(self, length: float, nu: float) -> Array:
        """(mode,), from coarse to fine. The first mode is the constant."""

    def enough(self, variances: Array, deviation: float) -> int:
        """How many of the first modes leave out no more than this. The next two take only such numbers of modes."""

    def at_nodes(self, coefficients: Array, nodes: Array | slice = slice(None)) -> Array:
        """(mode, n) to (node, n)."""

    def transposed(self, weights: Array, modes: int) -> Array:
        """The transpose of `at_nodes`."""


@dataclass(frozen=True, eq=False)
class Scene:
    """All but the shape that a prediction depends on: data = factor * forward(values[label] * amplitude) + clutter."""

    values: Array  # (label,)
    factor: Array  # (datum,) complex
    amplitude: Array | None = None  # (node,)
    shifts: Array | None = None  # (receiver, 3) m, or (3,) for all
    slowness: float = 1.0  # the given sound speed over the true one
    clutter: Array | float = 0.0  # (datum,) complex
    beside: tuple[Array, ...] = ()  # the entries of each source that is too small or too thin for the mesh


@dataclass(frozen=True)
class Nudge:
    """A small change of the transfer: the same shift of every receiver, or a change of the slowness."""

    shift: tuple[float, ...] = (0.0, 0.0, 0.0)
    slowness: float = 0.0

    def of(self, scene: Scene, times: float = 1.0) -> Scene:
        shift = times * np.array(self.shift)
        shifts = np.add(0 if scene.shifts is None else scene.shifts, shift) if shift.any() else scene.shifts
        return replace(scene, shifts=shifts, slowness=scene.slowness + times * self.slowness)


class Shapes(Protocol):
    """All that the filter knows of a shape, which is given by level-set functions phi (member, field, node)."""

    @property
    def mesh(self) -> Mesh: ...

    @property
    def prior(self) -> Prior:
        """Of each field."""

    @property
    def leads(self) -> Array:
        """(pair, field): for each pair of labels, the combination of fields that is zero where they meet."""

    def sources(self, phi: Array, scene: Scene) -> Sources: ...

    def moved(self, phi: Array, motions: Array) -> Array:
        """Each member by a small motion (member, 3): a shift along x and y in the domain's radii, and a stretch."""

    def holes(self, source: Sources) -> Any:
        """Those that it may have unseen, as `source.holes.Holes`, or None."""

    def sums(self, sources: Sources, sloped: int) -> Any:
        """What `boundary` needs of these members, with the slopes of the first few. It has a method `merge`."""

    def boundary(self, sums: Any, scene: Scene) -> Any:
        """The statistics of the ensemble's interfaces, as `source.boundary.Boundary` gives them."""

    def tally(self, sources: Sources, modes: Array, mean: Sources, pixels: int) -> Any:
        """These members' share of the posterior summary, as `source.tally.Tally`. `modes` (member,) numbers theirs."""


class Forward(Protocol):
    """Data lie on one flat axis, and are complex. `field` is exact. The rest describe its derivative by the source."""

    @property
    def wavenumbers(self) -> Array:
        """(datum,) 1/m: how fast its weight varies."""

    @property
    def strength(self) -> Array:
        """(datum,): the typical |weight|^2 in the domain."""

    def selected(self, kept: Array) -> "Forward":
        """For some of the data, in ascending order."""

    def moved(self, shifts: Array | None, slowness: float) -> "Forward": ...

    def linearised(self, mean: Sources) -> "Forward":
        """With the derivative taken at this one source, and not at an empty domain. A linear model returns itself."""

    def field(self, sources: Sources) -> Array:
        """(member, datum)."""

    def weighted(self, source: Sources, nodal: Array) -> Array:
        """(n, datum): the fields of one source times each of the P1 functions nodal (node, n)."""

    def of_clouds(self, clouds: Array) -> Array:
        """(cloud, datum): the fields of small Gaussians (cloud, 6), as `geometry.clouds.gaussians` gives them."""

    def of_points(self, points: Array, weights: Array) -> Array:
        """(n, datum): the fields of point sources with real weights (point, n)."""

    def back_projected(self, points: Array, values: Array) -> Array:
        """(point, n) real: the adjoint of `of_points`, applied to values (datum, n)."""


class Tangent(Protocol):
    """A likelihood's chain rule, from a change dG of the transfer to its prediction's: dG f, or dG Q G* + G Q dG*.

    It is taken at the ensemble's mean shape, and for the `kept` data.
    """

    @property
    def scene(self) -> Scene: ...

    @property
    def kept(self) -> Array: ...

    def along(self, weights: Array, nudge: Nudge | None = None) -> Array:
        """(entry, n), for dG = weights (entry, datum kept) times G, or times the change that a nudge makes in G."""


@dataclass(frozen=True)
class Scales:
    """A prior on the size of an optional parameter: absent, or with its deviations times one of `sizes`."""

    chance: float  # that it is present
    sizes: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0)
    after: str | None = None  # it is tested only once that parameter is in the model


@dataclass(frozen=True, eq=False)
class Columns:
    """A parameter near its present value, in entries that have independent standard Gaussian priors."""

    responses: Callable[[Any], Array]  # from a tangent to (entry, n): the derivatives of the prediction
    entries: Array  # (entry,): 0 where the prior is flat, and only bounds a step
    moved: Callable[[Array], Array]  # the value after a step in the entries
    limits: tuple[Array | float, Array | float] = (-np.inf, np.inf)  # of the entries
    carries: bool = False  # whether a motion of the whole source can nearly make up for it


class Parameter(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def initial(self) -> Array:
        """At this value an optional parameter changes nothing."""

    @property
    def scales(self) -> Scales | None:
        """None if it is always in the model."""

    def applied(self, value: Array, scene: Scene) -> Scene: ...

    def placed(self, value: Array, tangent: Any) -> Array:
        """The value with whatever has no entries, and must be searched for, found anew. Most have no such part."""

    def linearised(self, value: Array, source: Sources) -> Columns: ...

    def summary(self, value: Array, covariance: Array) -> Variables:
        """`covariance` is that of the entries."""


@dataclass(frozen=True, eq=False)
class Predictions:
    """The members' predictions: the sum of all, and the first few."""

    count: int
    total: Array  # (n,)
    sample: Array  # (member, n)

    def merge(self, other: "Predictions") -> "Predictions":
        return Predictions(
            self.count + other.count, self.total + other.total, np.concatenate([self.sample, other.sample])
        )

    @property
    def mean(self) -> Array:
        return self.total / self.count


@dataclass(frozen=True)
class Tempering:
    inflation: float  # of the noise's variance
    width: float  # m: the boundary's standard deviation


@dataclass(frozen=True, eq=False)
class Belief:
    """In a parameter that is in the final model."""

    chance: float  # that it is present
    covariance: Array  # of its entries


@dataclass(frozen=True, eq=False)
class Report:
    """What a likelihood says of a final fit."""

    variables: Variables
    figures: dict[str, Any]
    findings: Sequence[Finding] = ()
    strength: Array | None = None  # (node,): the amplitude's root mean square over the band, if it is not 1
    further: Sequence[Further] = ()  # parts that come after those of the level set
    sound: Array | None = None  # (frequency, receiver, n): Z, where cross-spectra are fitted by Z Z* and noise
    inflation: float = 1.0  # of the noise's variance, for what the residual has of structure
    products: Array | None = None  # of the members' predictions, as `source.conditioning` takes them


class Rows(Protocol):
    """A piece of the whitened data. Minus the log likelihood changes by |residual - J change|^2 / 2 - g . change."""

    @property
    def residual(self) -> Array:
        """(row,)"""

    @property
    def responses(self) -> tuple[Array, Array]:
        """J (entry, row) and g (entry,), for the parameters that have columns."""

    @property
    def groups(self) -> Array | None:
        """(row,): rows of one group may share the errors of the model. None if the residual cannot tell."""

    def derivatives(self, clouds: Array, nodes: Array) -> tuple[Array, Array]:
        """J (cloud, row) and g (cloud,), for Gaussians of source at these nodes."""


class Linearised(Protocol):
    """A likelihood near the ensemble, as far as that needs all the data at once."""

    @property
    def weighing(self) -> Any:
        """What `Likelihood.rows` needs. If there are several pieces, it is sent to other workers and must be small."""

    @property
    def values(self) -> Values:
        """At which the parameters that have columns are linearised."""

    @property
    def carried(self) -> Values:
        """(entry, 3), by name: the motion of the source that goes with each entry, and is part of its response."""

    @property
    def cores(self) -> Sequence[Array]:
        """The nodes of each part whose amplitude is free at every frequency."""

    @property
    def energy(self) -> tuple[Array, Array, Array | float]:
        """Wavenumbers; at each the squared norm of a unit point source's whitened rows; and a factor by node."""

    @property
    def cost(self) -> float:
        """Minus the log likelihood of the members' mean prediction, without tempering."""

    @property
    def figures(self) -> dict[str, float]:
        """ "misfit" and "unexplained"."""

    @property
    def learnt(self) -> Values:
        """New values of what the likelihood estimates by itself."""

    def report(self, unfitted: Array, influence: Array, beliefs: Mapping[str, Belief]) -> Report:
        """`unfitted` is the pieces' residual at the optimum. `influence` (row, n), squared, is d fit / d data."""


class Likelihood(Protocol):
    @property
    def parameters(self) -> Sequence[Parameter]: ...

    @property
    def pieces(self) -> int:
        """Into which its rows are divided. A group lies within one, and any beyond this number are empty."""

    def scene(self, values: Values) -> Scene: ...

    def predict(self, sources: Sources, scene: Scene) -> Array:
        """(member, n): what it needs to know of each member."""

    def linearised(
        self, predictions: Predictions, mean: Sources, values: Values, scales: Mapping[str, float], tempering: Tempering
    ) -> Linearised:
        """With columns for the parameters in `scales`. One of scale 0 is only being tested."""

    def rows(self, weighing: Any, mean: Sources, scene: Scene, piece: int) -> Rows: ...


def scene_of(given: Scene, parameters: Sequence[Parameter], values: Values) -> Scene:
    for parameter in parameters:
        given = parameter.applied(values[parameter.name], given) if parameter.name in values else given
    return given
