"""Training the knob and its prior, and judging them on unseen people."""
