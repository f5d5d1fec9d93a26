"""The `eegtwin rtl` commands: verify, prove, synth, energy and export.

They work on the Verilog core of the knob, the small classifier that chooses how many measurements
and bits compressed sensing spends on each segment of EEG. Each command has one file with its
function. Its result and report are in that file if they are short, and otherwise in NAME_report.py.
"""
