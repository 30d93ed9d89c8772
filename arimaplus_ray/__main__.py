"""`python -m arimaplus_ray` is the `arimaplus` command."""

from .cli import main

main()
