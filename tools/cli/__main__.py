"""Run the `eegtwin` command as `python -m eegtwin.tools.cli`."""

from eegtwin.tools.cli.app import main

main()
