"""Units of time. Simulated time is integer nanoseconds, and `MS_NS` is one ms in nanoseconds."""

US_NS = 1_000
MS_NS = 1_000_000
SECOND_NS = 1_000_000_000
NEVER_NS = 2**62
HOUR_S = 3600
