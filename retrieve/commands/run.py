"""`run`: samples the posterior and writes the results, or resumes doing so."""

from argparse import Namespace

from ..running.runner import run


def main(arguments: Namespace) -> None:
    """Call `retrieve.run` with the command's arguments."""
    run(arguments.config, arguments.output, overwrite=arguments.overwrite, threads=arguments.threads)
