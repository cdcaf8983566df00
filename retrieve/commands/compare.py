from argparse import Namespace

from ..results.compare import compare


def main(arguments: Namespace) -> None:
    compare(arguments.folders)
