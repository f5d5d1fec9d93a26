"""`eegtwin plan`: choose decimation rates or a codec's qualities, by what the applications need.

The planners follow Ren, Qi, Zhou and Wang, "Exploiting the Data Sensitivity of Neurometric Fidelity
for Optimizing EEG Sensing". docs/background/papers.md says where they depart from it, and why.
"""
