"""What a result rests on, in sentences."""

from sonoshape.presentation import units
from sonoshape.presentation.descriptions import domain_text, noise_text
from sonoshape.presentation.estimates import ARRAY_ERRORS
from sonoshape.presentation.record import Record

AMPLITUDES = {
    "uniform": "It is uniform within each part, and all parts share one spectrum.",
    "by-part": "It is uniform within each part, and each part has an amplitude of its own.",
    "varying": "Its amplitude may vary within a part, but smoothly.",
}
KERNELS = {"hankel": "freely, in two dimensions", "point": "freely, in three dimensions"}


def assumptions(record: Record) -> list[str]:
    values = ", ".join(f"{value:.4g}" for value in record.source_values)
    amplitude = AMPLITUDES.get(record.result.attrs.get("amplitude", "uniform"), "")
    if not record.has_receivers:
        amplitude = amplitude.replace(", and all parts share one spectrum", "")
    noise = "its level was inferred from the data" if record.noise_inferred else f"it has {noise_text(record.problem)}"
    return [
        f"The source is flat, and lies wholly inside the domain: {domain_text(record.problem)}.",
        f"It consists of regions with sharp, fairly smooth edges, and takes the values {values}. {amplitude}",
        *(
            acoustic_assumptions(record)
            if record.has_receivers
            else ["The data are your operator's, and linear in it."]
        ),
        f"The noise is Gaussian, and {noise}.",
    ]


def acoustic_assumptions(record: Record) -> list[str]:
    settings, result = record.problem.settings, record.result
    speed = "an estimated speed" if "sound_speed" in result else f"{settings.medium.sound_speed:g} m/s"
    path = (
        "as your own kernel says"
        if record.problem.paths
        else KERNELS.get(settings.medium.kernel, "as medium.kernel says")
    )
    echoes = "are treated as clutter" if "clutter_share" in result else "are not modelled"
    aperture = settings.receivers.aperture
    receiver = f"a flat strip {units.length(aperture)} wide" if aperture else "a point"
    inferred = any(name in result for name in ARRAY_ERRORS if name != "clutter_share")
    return [
        "Its points sound together, with fixed phases between them: the source is coherent.",
        f"Sound travels {path}, at {speed}. Other echoes and sources {echoes}.",
        f"Each receiver is {receiver}, with the stated position and calibration"
        + (", but for the errors that are listed above." if inferred else "."),
    ]
