"""One package for each command. Its `command.py` has the function that the command line calls."""
