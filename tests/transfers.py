"""Transfers for tests, by wavenumber: at a sound speed of 2 pi, frequencies are wavenumbers."""

from dataclasses import replace

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.geometry.domains import Disk
from sonoshape.inputs.keys import overridden, settings_from

UNIT_DISK = Disk((0.0, 0.0), 1.0)

# For a domain of radius 1 about the origin at 343 m/s, with receivers at up to 1.7 from its axis and 0 <= z <= 1.2.
MEDIA = {
    "free": {},
    "flow": {"medium.flow": (60, 20, 0)},
    "shear layer": {"medium.flow": (80, 0, 0), "medium.shear_layer": {"point": (0, 0, 0.5), "normal": (0, 0, 1)}},
    "layers": {"medium.layers": [{"point": (0, 0, 0.4), "normal": (0, 0.1, 1), "sound_speed": 400}]},
    "body": {"medium.body": {"center": (0.1, 0), "radius": 1.25, "sound_speed": 365}},
    "walls": {"medium.walls": [{"point": (0, -1.9, 0), "normal": (0, 1, 0), "factor": 0.8}]},
    "attenuation": {"medium.attenuation": {"db_per_m": 3, "at": 500, "power": 1.3}},
    "dipole": {"source.dipole": (0.4, 0, 1)},
}
MEDIA["all that compose"] = MEDIA["shear layer"] | MEDIA["walls"] | MEDIA["attenuation"] | MEDIA["dipole"]


def free(kernel, k, receivers, domain=UNIT_DISK):
    return Transfer.free(kernel, np.array(k, float), 2 * np.pi, np.array(receivers, float), domain)


def with_images(transfer, images, factors):
    images = np.array(images, float)
    turns = np.broadcast_to(np.eye(3), (*images.shape, 3))
    return replace(transfer, images=images, turns=turns, factors=np.array(factors, complex))


def through(keys, hz, receivers):
    settings = settings_from(overridden({}, {"domain.radius": 1.0, "medium.kernel": "point"} | keys))
    return Transfer.at(settings, np.array(hz, float), np.array(receivers, float))
