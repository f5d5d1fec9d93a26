"""Where a trial starts and how long it is. Training and the headset must agree on both."""

CUE_BEFORE_S = 0.5  # the baseline
TRIAL_S = 2.0


def trial_rows(rate_hz: float) -> int:
    """Return the length of a trial in rows."""
    return round(TRIAL_S * rate_hz)


def cue_start_row(onset_s: float, rate_hz: float) -> int:
    """Return the first row of a cue's trial. It is negative if the cue comes too early."""
    # Rounding apart keeps the cue on the same row of every trial, at odd rates too.
    return round(onset_s * rate_hz) - round(CUE_BEFORE_S * rate_hz)
