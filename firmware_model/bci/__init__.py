"""A brain-computer interface (BCI) that classifies EEG on the headset and sends only decisions.

"The paper" in this package is the one by Ahmadi, Dehzangi and Jafari.
"""
