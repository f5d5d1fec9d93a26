"""The wiring of a run: a headset and a receiver under SimPy, and what is measured."""
