"""Build a headset and a receiver from a scenario, run them in SimPy, and measure the result."""
