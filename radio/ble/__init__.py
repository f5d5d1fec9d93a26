"""Bluetooth Low Energy, from the peripheral's side."""
