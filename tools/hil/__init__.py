"""Hardware in the loop: hold a board or a headset to the twin."""
