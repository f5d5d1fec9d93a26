"""`eegtwin link`: the current of a BLE link under a constant load."""
