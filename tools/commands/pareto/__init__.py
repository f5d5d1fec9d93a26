"""`eegtwin pareto`: find the best settings of compressed sensing, and compare with other codecs.

A setting (M, b) is the number of measurements of a segment and the bits for each. It is scored by
its energy and by its PRD (percentage root-mean-square difference), the error of the rebuilt
segment.
"""
