"""`python -m oscred`."""

from oscred.cli import main

main()
