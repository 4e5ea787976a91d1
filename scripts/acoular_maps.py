"""Acoular's half of compare_acoular.py, which runs it under a Python that has Acoular: JOB.npz MAPS.npz."""

import sys
import time

import acoular
import numpy as np

METHODS = {
    "beamforming": lambda **common: acoular.BeamformerBase(**common),
    "CLEAN-SC": lambda **common: acoular.BeamformerCleansc(**common),
    "DAMAS": lambda **common: acoular.BeamformerDamas(n_iter=200, **common),
    "CMF": lambda **common: acoular.BeamformerCMF(method="NNLS", **common),
}
FAST = "beamforming", "CLEAN-SC"  # these get the finer grid, and both steering vectors


def maps_of(name, spectra, job, pixels, lines):
    """(line, x, y) in the matrices' unit, at 1 m from each point; and the CPU seconds."""
    left, right, bottom, top = job["bounds"]
    grid = acoular.RectGrid(
        x_min=left, x_max=right, y_min=bottom, y_max=top, z=0.0, increment=(right - left) / (pixels - 1)
    )
    steer = acoular.SteeringVector(
        grid=grid,
        mics=acoular.MicGeom(pos_total=job["receivers"].T),
        env=acoular.Environment(c=float(job["sound_speed"])),
        ref=1.0,
    )
    x, y, _ = grid.pos.reshape(3, *grid.shape)
    found = {f"x/{name}": x[:, 0], f"y/{name}": y[0]}
    for steer.steer_type in ("true level", "true location")[: 1 + (name in FAST)]:
        start, beamformer = time.process_time(), METHODS[name](freq_data=spectra, steer=steer, cached=False)
        layers = np.array([beamformer.result[line] for line in range(lines)])
        found[f"map/{name}/{steer.steer_type}"] = layers.reshape(lines, *grid.shape)
        found[f"seconds/{name}/{steer.steer_type}"] = time.process_time() - start
    return found


if __name__ == "__main__":
    acoular.config.global_caching = "none"
    job, maps = np.load(sys.argv[1]), {}
    spectra = acoular.PowerSpectraImport(csm=job["matrices"].astype(complex).conj(), frequencies=job["frequencies"])
    for name in METHODS:
        maps_of(name, spectra, job, 3, 1)  # compiles, which is not timed
        maps |= maps_of(name, spectra, job, int(job["grids"][int(name not in FAST)]), len(job["frequencies"]))
    np.savez(sys.argv[2], **maps)
