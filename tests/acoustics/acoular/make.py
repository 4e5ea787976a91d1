"""Writes lengths.json: Acoular's travel times, times the sound speed. Run it where Acoular is installed."""

import json
from pathlib import Path

import acoular
import numpy as np

SPEED, JET, HEIGHT, THICKNESS = 343.0, 68.6, 0.3, 0.004
SOURCES = np.array([(0.2, -0.1, 0), (-0.15, 0.25, 0)])
RECEIVERS = np.array([(0.6, 0.2, 0.8), (-0.5, -0.3, 0.9), (0.0, 0.5, 0.7), (-0.7, 0.1, 0.8)])


class Jet(acoular.FlowField):
    def _get_digest(self):
        return "jet"

    def v(self, xx):
        """The velocity in a thin shear layer, and its slopes as the backward rays need them to obey Snell's law."""
        step, jacobian = np.tanh((xx[2] - HEIGHT) / THICKNESS), np.zeros((3, 3))
        jacobian[2, 0] = JET * (1 - step**2) / (2 * THICKNESS)
        return np.array([JET * (1 - step) / 2, 0, 0]), jacobian


def lengths(environment):
    return environment.apparent_r(SOURCES.T, RECEIVERS.T).T.tolist()


flow = np.array([60.0, 20.0, 0.0])
uniform = acoular.UniformFlowEnvironment(c=SPEED, ma=np.linalg.norm(flow) / SPEED, fdv=flow)
layer = {"medium.flow": [JET, 0, 0], "medium.shear_layer": {"point": [0, 0, HEIGHT], "normal": [0, 0, 1]}}
found = {
    "version": acoular.__version__,
    "sources": SOURCES.tolist(),
    "receivers": RECEIVERS.tolist(),
    "uniform": {"settings": {"medium.flow": flow.tolist()}, "lengths": lengths(uniform)},
    "jet": {"settings": layer, "lengths": lengths(acoular.GeneralFlowEnvironment(c=SPEED, ff=Jet(), N=3000))},
}
Path(__file__).with_name("lengths.json").write_text(json.dumps(found) + "\n")
