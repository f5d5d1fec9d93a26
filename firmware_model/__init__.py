"""The model of the headset: its data path, buffer, firmware policies, parts and energy."""
