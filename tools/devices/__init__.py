"""The commands that record from devices, decode their captures and stand in for them."""
