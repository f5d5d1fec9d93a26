"""The headset: its data path, buffer, parts and energy."""
