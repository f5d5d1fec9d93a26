"""Decisions on the headset, after Ahmadi, Dehzangi and Jafari: features, costs and a model."""
