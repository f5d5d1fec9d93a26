"""`eegtwin devices`: list the devices that are attached or advertising."""
