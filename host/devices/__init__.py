"""Talk to real headsets and boards, and emulate them. `kinds.py` lists the devices."""
