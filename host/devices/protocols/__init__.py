"""Each device's protocol, in both directions and free of I/O."""
