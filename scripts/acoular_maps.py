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
# The variants that are tried: the steering vector, and whether the diagonal is removed.
STEERINGS = [("true level", True), ("true location", True)]
FITS = [("true level", True), ("true level", False)]


def maps_on(spectra, job, pixels, lines):
    """For each method: (line, x, y) in Pa^2 a line, at 1 m from each point; and its CPU seconds."""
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
    found = {f"x/{pixels}": x[:, 0], f"y/{pixels}": y[0]}
    for name, make in METHODS.items():
        for kind, (steering, r_diag) in enumerate(FITS if name == "CMF" else STEERINGS):
            steer.steer_type = steering
            start, beamformer = time.process_time(), make(freq_data=spectra, steer=steer, r_diag=r_diag, cached=False)
            layers = np.array([beamformer.result[line] for line in lines]).reshape(len(lines), *grid.shape)
            found[f"map/{name}/{pixels}/{kind}"] = layers
            found[f"seconds/{name}/{pixels}/{kind}"] = time.process_time() - start
    return found


if __name__ == "__main__":
    acoular.config.global_caching = "none"
    job = np.load(sys.argv[1])
    samples = acoular.TimeSamples(data=job["samples"], sample_freq=float(job["rate"]))
    power = acoular.PowerSpectra(source=samples, block_size=int(job["block"]), window="Hanning", overlap="50%")
    hz = power.fftfreq()
    lines = np.unique(np.abs(hz[:, None] - job["frequencies"]).argmin(0)).tolist()
    power.ind_low, power.ind_high = 1, None
    maps_on(power, job, 3, lines[:1])  # compiles, which is not timed
    start = time.process_time()
    power.calc_csm()
    maps = {"hz": hz[lines], "spacing": hz[1], "averaging": time.process_time() - start}
    for pixels in job["grids"]:
        maps |= maps_on(power, job, int(pixels), lines)
    np.savez(sys.argv[2], **maps)
