"""Planners that turn recordings and fidelity requirements into decimation rates.

They follow Ren, Qi, Zhou and Wang, "Exploiting the Data Sensitivity of Neurometric Fidelity for
Optimizing EEG Sensing". docs/planning.md says where they depart from it, and why.
"""
