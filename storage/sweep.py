"""The record of one sweep, which judging a file needs without any other record."""

from dataclasses import dataclass

ACCEPTED = "accepted"  # a sweep's status; any other status is the reason that it did not count


@dataclass(frozen=True)
class Sweep:
    """One delivered stimulus."""

    sample: int  # its onset
    status: str = ACCEPTED  # or artefact, gap, interrupted, flagged, surplus
    variant: str = ""  # such as the polarity
    detail: str = ""  # such as the text that was read
    condition: str = ""  # the label of its condition; empty for the run's own
