"""What a result rests on, in sentences."""

from sonoshape.presentation import units
from sonoshape.presentation.descriptions import domain_text, noise_text
from sonoshape.presentation.estimates import ARRAY_ERRORS
from sonoshape.presentation.media import media_texts
from sonoshape.presentation.record import Record

AMPLITUDES = {
    "uniform": "It is uniform within each part, and all parts share one spectrum.",
    "by-part": "It is uniform within each part, and each part has an amplitude of its own.",
    "varying": "Its amplitude may vary within a part, but smoothly.",
}
KERNELS = {"hankel": "in two dimensions", "point": "in three dimensions"}


def assumptions(record: Record) -> list[str]:
    if record.scatterer:
        return [*scatterer_assumptions(record), noise_assumption(record)]
    return [
        f"The source is flat, and lies wholly inside the domain: {domain_text(record.problem)}.",
        shape_assumption(record),
        *(
            acoustic_assumptions(record)
            if record.has_receivers
            else ["The data are your operator's, and linear in it."]
        ),
        noise_assumption(record),
    ]


def scatterer_assumptions(record: Record) -> list[str]:
    contrasts = " or ".join(f"{value:.4g}" for value in record.source_values[1:])
    material = f"Its contrast, (c0 / c)² − 1, is {contrasts}. It has the medium's density, and absorbs nothing."
    speed = (
        "an estimated speed"
        if "sound_speed" in record.result
        else f"{record.problem.settings.medium.sound_speed:g} m/s"
    )
    return [
        f"The object is long in z, and its cross-section lies wholly inside the domain: {domain_text(record.problem)}.",
        "It consists of regions with sharp, fairly smooth edges. "
        + ("It is soft: the field is 0 on it." if record.scatterer == "soft" else material),
        f"Waves travel in two dimensions, at {speed}. The object alone scatters them, any number of times.",
        "Emitters and receivers are points at the stated positions, alike in all directions. "
        "All emitters share one spectrum."
        + " The channels have the errors that are listed above."
        * any(name in record.result for name in ARRAY_ERRORS),
    ]


def shape_assumption(record: Record) -> str:
    if record.has_own_spectra:
        within = "is incoherent" if record.is_steady else "has an amplitude that changes with place and frequency"
        return (
            "It consists of regions with sharp, fairly smooth edges, and of points. Each has a spectrum of its own. "
            f"A region moves as one, or {within}, or partly both, and is on average equally strong all over."
        )
    values = ", ".join(f"{value:.4g}" for value in record.source_values)
    amplitude = AMPLITUDES.get(record.result.attrs.get("amplitude", "uniform"), "")
    if not record.has_receivers:
        amplitude = amplitude.replace(", and all parts share one spectrum", "")
    return f"It consists of regions with sharp, fairly smooth edges, and takes the values {values}. {amplitude}"


def noise_assumption(record: Record) -> str:
    if record.coherence == "independent":
        averages = record.problem.measurement.averages
        count = f"{averages:.0f} averages" if averages else "a number of averages that was inferred"
        return (
            f"The sound is steady and Gaussian, and its cross-spectra have the scatter of {count}. "
            "Each channel adds a noise of its own, whose level was inferred."
        )
    noise = "its level was inferred from the data" if record.noise_inferred else f"it has {noise_text(record.problem)}"
    return f"The noise is Gaussian, and {noise}."


def acoustic_assumptions(record: Record) -> list[str]:
    settings, result = record.problem.settings, record.result
    speed = "an estimated speed" if "sound_speed" in result else f"{settings.medium.sound_speed:g} m/s"
    path = (
        "as your own kernel says"
        if record.problem.paths
        else KERNELS.get(settings.medium.kernel, "as medium.kernel says")
    )
    if record.has_own_spectra:
        phases = "Its parts are independent: no phase is fixed between them."
        echoes = "are taken for a diffuse field, which comes equally from all directions"
    else:
        phases = "Its points sound together, with fixed phases between them: the source is coherent."
        echoes = "are treated as clutter" if "clutter_share" in result else "are not modelled"
    surroundings = f", with: {'; '.join(texts)}" if (texts := media_texts(settings)) else ""
    aperture = settings.receivers.aperture
    receiver = f"a flat strip {units.length(aperture)} wide" if aperture else "a point"
    inferred = any(name in result for name in ARRAY_ERRORS)
    return [
        phases,
        f"Sound travels {path}, at {speed}{surroundings}. Other echoes and sources {echoes}.",
        f"Each receiver is {receiver}, with the stated position and calibration"
        + (", but for the errors that are listed above." if inferred else "."),
    ]
