"""The knob: a small classifier that tunes compressed sensing to each segment of EEG.

Compressed sensing sends a segment as M measurements of b bits each. More of either costs radio
energy and gives a better reconstruction, and some segments need more than others. The knob "turns"
M and b for each segment, in three steps: `features` measures how rough the segment is, `cascade`
sorts it into a category with a tree of support vector machines (SVMs), and `table` gives that
category's (M, b). The decision uses integers only, so the Verilog in `hdl` matches it bit for bit.
`model` holds a trained knob and its file.
"""
