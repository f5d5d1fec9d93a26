"""`eegtwin plan`: choose decimation rates from recordings and what the applications need.

The planners follow Ren, Qi, Zhou and Wang, "Exploiting the Data Sensitivity of Neurometric Fidelity
for Optimizing EEG Sensing". docs/planning.md says where they depart from it, and why.
"""
