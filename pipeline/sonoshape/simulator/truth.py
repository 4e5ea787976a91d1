"""What a scene's inversion should find, as truth.json holds it."""

from typing import Any

import numpy as np
import shapely

from sonoshape.arrays import Array
from sonoshape.simulator.field import radiated
from sonoshape.simulator.scene import Part, Scene
from sonoshape.simulator.sound import Sound


def truth_of_pressures(scene: Scene, hz: Array) -> dict[str, Any]:
    """A part's power is its mean square pressure, |u|^2 / 2, over the receivers and these frequencies."""
    parts = [_part(part, np.mean(np.abs(radiated(scene, part, hz, echo=False)) ** 2) / 2) for part in scene.parts]
    probes = [probe for part in scene.parts for probe in _probes(scene, part, hz)]
    return _geometry(scene) | {"parts": parts, "probes": probes}


def truth_of_sound(scene: Scene, sound: Sound) -> dict[str, Any]:
    """A part's power is the integral of its density over the scene's band, in Pa^2."""
    parts = [
        _part(part, np.trapezoid(density, sound.hz)) | {"incoherent": part.incoherent, "density": density.tolist()}
        for part, density in zip(scene.parts, sound.densities, strict=True)
    ]
    return _geometry(scene) | {"parts": parts, "density_hz": sound.hz.tolist()}


def _geometry(scene: Scene) -> dict[str, Any]:
    rings = [(index, ring) for part in scene.parts for index, ring in enumerate(part.rings)]
    outlines = [{"adds": -1.0 if index else 1.0, "points": ring.tolist()} for index, ring in rings]
    return {"outlines": outlines, "receivers": scene.receivers.tolist()}


def _part(part: Part, power: Any) -> dict[str, Any]:
    return {"at": list(part.region.centroid.coords[0]), "area": part.region.area, "power": float(power)}


def _probes(scene: Scene, part: Part, hz: Array) -> list[dict[str, Any]]:
    """The amplitude's root mean square over the band: deepest in the part, and in a lone part around that too."""
    region = part.region
    depths = region.area / region.length * np.linspace(0, 2, 21)
    cores = [core for core in shapely.buffer(region, -depths) if not core.is_empty]
    places = [cores[-1].point_on_surface()]
    if len(scene.parts) == 1:
        places += [
            *shapely.line_interpolate_point(cores[2 * len(cores) // 3].boundary, [0.1, 0.4, 0.7], normalized=True)
        ]
    at = shapely.get_coordinates(places)
    amplitudes = (part.response(hz) * scene.spectrum(hz) * part.pattern(at)[:, None]).sum(2)
    strengths = np.sqrt(np.mean(np.abs(amplitudes) ** 2, axis=1))
    return [{"at": point, "strength": value} for point, value in zip(at.tolist(), strengths.tolist(), strict=True)]
