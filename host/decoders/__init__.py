"""Turn the bytes that a simulated headset delivers into rows of samples, or into decisions."""
