"""What a state implies, worked out once in each process and shared by all its tasks there."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from sonoshape.inference.tempered.model import Model, Space
from sonoshape.inference.tempered.state import State
from sonoshape.interfaces import Likelihood, Scene, Sources


@dataclass(frozen=True, eq=False)
class View:
    likelihood: Likelihood
    scene: Scene
    source: Sources  # of the members' mean phi


_views: WeakKeyDictionary[State, View] = WeakKeyDictionary()


def view_of(model: Model, space: Space, state: State) -> View:
    if (view := _views.get(state)) is None:
        likelihood = model.hypotheses[state.hypothesis].likelihood(space.forward)
        scene = likelihood.scene(state.values)
        source = space.shapes.sources(state.phi[None].astype(space.probes.dtype), scene)
        view = _views.setdefault(state, View(likelihood, scene, source))
    return view
