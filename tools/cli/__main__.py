from eegtwin.tools.cli.app import main

main()
