"""Write the files in this folder with Acoular (26.8), which is no dependency: `pip install acoular; python make.py`.

Acoular itself propagates a pulse from one point to six microphones, so its own conventions are in the files.
"""

from pathlib import Path

import acoular as ac
import numpy as np

HERE, RATE, SAMPLES, SOURCE = Path(__file__).parent, 25_600.0, 384, (0.1, -0.05, 0.4)


class Pulse(ac.SignalGenerator):
    def _get_digest(self):
        return "pulse"

    def signal(self):
        t = (np.arange(self.num_samples) - 150) / 2.0
        return -t * np.exp(-(t**2) / 2)


ac.config.global_caching = "none"
positions = np.array([[0.2, 0.1, -0.15, -0.2, -0.05, 0.12], [0.0, 0.18, 0.16, -0.04, -0.21, -0.14], [0.0] * 6])
microphones = ac.MicGeom(pos_total=positions)
microphones.export_mpos(HERE / "array.xml")
source = ac.PointSource(
    signal=Pulse(sample_freq=RATE, num_samples=SAMPLES), mics=microphones, loc=SOURCE, env=ac.Environment(c=343.0)
)
ac.WriteH5(source=source, file=HERE / "pulse.h5", metadata={"site": "bench", "gains": np.ones(32)}).save()
ac.WriteWAV(source=source, file=HERE / "pulse.wav", channels=list(range(6))).save()

# Acoular reads calibration files but writes none, so this one is ours, and what Acoular makes of it is kept.
factors = "".join(f'  <pos Name="Point {n}" factor="{0.5 + n / 4}"/>\n' for n in range(1, 7))
(HERE / "calibration.xml").write_text(
    f'<?xml version="1.0" encoding="utf-8"?>\n<Calib name="six">\n{factors}</Calib>\n'
)
calibrated = ac.Calib(source=ac.TimeSamples(file=HERE / "pulse.h5"), file=HERE / "calibration.xml")
ac.WriteH5(source=calibrated, file=HERE / "calibrated.h5").save()
