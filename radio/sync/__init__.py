"""Time sync between two nodes, after Wu and Wen, "The Design of Wireless Sleep EEG Measurement
System With Asynchronous Pervasive Sensing"."""
