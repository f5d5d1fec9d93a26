"""The packet formats that ship with eegtwin, and the Python files that three of them name."""
