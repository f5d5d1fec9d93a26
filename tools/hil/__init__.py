"""Hardware in the loop: test a board against the twin, or a headset against a scenario's limits."""
