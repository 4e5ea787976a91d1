"""The verdict on a run, which follows from the codes of its findings."""

from collections.abc import Iterable

from sonoshape.errors import Finding

MORE = "More receivers, a wider band or less noise would help."
# The result is no answer.
FAILURES = frozenset({"no-source", "too-little-data"})
# These tell what was done with the input or the run, and cast no doubt on the result. Any other code does.
NOTES = frozenset(
    {
        "above-the-band",
        "columns-unused",
        "crosstalk",
        "damaged-checkpoint",
        "file-overruled",
        "frequencies-merged",
        "from-data",
        "from-file",
        "longer-than-header",
        "lost-previews",
        "lost-progress",
        "not-calibrated",
        "rate-overruled",
        "rows-dropped",
        "same-position",
        "setting-unused",
        "silent-channels",
        "take-left-out",
        "wider-intervals",
        "zero-hz",
    }
)


def ordered(findings: Iterable[Finding]) -> list[Finding]:
    """The notes last. Slips in the input come first, since they are the likeliest cause of what follows."""
    return sorted(findings, key=lambda finding: finding.code in NOTES)


def verdict_of(findings: Iterable[Finding]) -> str:
    codes = {finding.code for finding in findings}
    return "failed" if codes & FAILURES else "doubtful" if codes - NOTES else "good"
