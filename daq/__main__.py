"""`python -m daq` is the `pvstand` command."""

from daq.cli.app import main

main()
