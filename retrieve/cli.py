"""The command line. It imports nothing heavy until a command needs it."""

import argparse
import io
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from .errors import InputError, RunError, Stopped
from .parallel.launcher import launched
from .version import __version__

_EPILOG = """\
a first run:
  python -m retrieve init
  mpirun -n 2 python -m retrieve run quickstart.toml

exit status: 0 done; 1 failed; 2 a fault in the input; 3 stopped early, and resumable"""


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in re.split("[,:]", text)]
        if ":" in text:
            start, stop, count = numbers
            steps = range(int(count)) if 1 < count < 1e7 else ()
            numbers = [start + (stop - start) * step / (count - 1) for step in steps] or [math.nan]
    except (ValueError, OverflowError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise argparse.ArgumentTypeError(f"expected numbers as in 0.25,0.5, or FIRST:LAST:COUNT, not '{text}'")
    return numbers


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "retrieve",
        description="Bayesian retrieval of exoplanet phase curves.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"retrieve {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, subject: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if subject == "config":
            added.add_argument(subject, type=Path, metavar="CONFIG", help="a TOML file")
        elif subject:
            count = "+" if subject == "folders" else None
            added.add_argument(subject, type=Path, nargs=count, metavar="DIR", help="a run's folder")
        return added

    init = command("init", "write a commented, working config with its data")
    init.add_argument(
        "example", nargs="?", default="quickstart", metavar="EXAMPLE", help="quickstart (default), wasp43b, ..."
    )
    init.add_argument("--output", type=Path, default=Path(), metavar="DIR", help="default: this folder")
    check = command("check", "validate a config; show its parameters, couplings, data and speed", "config")
    run = command("run", "sample the posterior; run it again to resume", "config")
    run.add_argument("--output", type=Path, metavar="DIR", help="default: NAME_output, beside NAME.toml")
    run.add_argument("--overwrite", action="store_true", help="discard the run in that folder, and start anew")
    significance = command("significance", "run again without each gas and each cloud, and compare evidences", "config")
    significance.add_argument("names", nargs="*", metavar="NAME", help="only these, as in CH4 night_deck")
    significance.add_argument("--output", type=Path, metavar="DIR", help="the full run's folder")
    for added in (check, run, significance):
        added.add_argument(
            "--threads", type=int, default=1, metavar="N", help="threads over wavelength in each process"
        )
    command("status", "show a run's progress and provisional posterior", "folder")
    command("plot", "redraw a run's plots and report; provisional plots if it is unfinished", "folder")
    command("compare", "compare runs on the same data: evidence, chi2 and leave-out scores", "folders")

    forward = command("forward", "compute spectra from a config's values", "config")
    kind = forward.add_mutually_exclusive_group(required=True)
    kind.add_argument("--phases", type=_numbers, metavar="P,P,...", help="orbital phases; 0 is transit")
    kind.add_argument("--transit", action="store_true", help="the transit spectrum")
    forward.add_argument("--light-curve", action="store_true", help="star and planet together, with the eclipse")
    forward.add_argument("--output", type=Path, metavar="FILE", help="a CSV file; default: print it")

    simulate = command("simulate", "make synthetic data of a known planet, with a config to retrieve them", "config")
    simulate.add_argument("--output", type=Path, metavar="DIR", help="default: NAME_simulated, beside NAME.toml")
    simulate.add_argument("--seed", type=int, help="of the noise and the prior draw; default: a new one")
    simulate.add_argument("--no-noise", action="store_true")
    simulate.add_argument("--from-prior", action="store_true", help="draw the truth from the priors, not the values")
    grid = simulate.add_argument_group("a stated grid, in place of the config's data")
    grid.add_argument("--phases", type=_numbers, metavar="P,P,...")
    grid.add_argument("--error", type=float, help="of each flux ratio, as in 5e-5")
    grid.add_argument("--wavelengths", type=_numbers, metavar="LOW,HIGH", help="microns; default: the tables' channels")
    grid.add_argument("--light-curve", action="store_true", help="of star and planet together")
    grid.add_argument("--resolution", type=float, metavar="R")

    download = command("download", "fetch public opacities and stars into the cache")
    download.add_argument(
        "what",
        metavar="CONFIG|SET",
        help="what a config needs; or exomolop, exomolop-r1000, exomolop-r100, hitran, phoenix",
    )
    download.add_argument(
        "items", nargs="*", metavar="ITEM", help="of a set: gases, pairs such as H2-He, or temperatures"
    )
    download.add_argument("--mirror", metavar="URL", help="a copy of a cache; default: RETRIEVE_MIRROR")
    download.add_argument("--list", action="store_true", help="say what would be fetched, and stop")
    opacities = command("opacities", "list the gases, ranges and resolution of opacity tables")
    opacities.add_argument("path", metavar="PATH", help="a file, a folder, or builtin:wasp43")
    return parser


def _announce_compilation() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                print("Compiling the kernels for this processor. It takes up to a minute, once.", file=sys.stderr)

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())


def _execute(arguments: argparse.Namespace) -> tuple[int, str]:
    """The exit status, and what to say."""
    if arguments.command == "init":  # needs none of the model
        expected: tuple[type[Exception], ...] = (InputError, OSError)
    else:
        from forward import ModelError

        expected = (InputError, OSError, ModelError)
    try:
        import_module(f".commands.{arguments.command}", __package__).main(arguments)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1, ""
    except expected as error:
        return 2, f"error: {error}".replace("download CONFIG", f"download {getattr(arguments, 'config', 'CONFIG')}")
    except (RunError, MemoryError) as error:
        return 1, f"error: {error or 'out of memory'}"
    except Stopped as stop:
        return 3, str(stop)
    except KeyboardInterrupt:
        return 3, "Interrupted."
    return 0, ""


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if "--phases" in words[:-1] and re.match(r"-[\d.]", words[(at := words.index("--phases")) + 1]):
        words[at : at + 2] = ["=".join(words[at : at + 2])]  # argparse would take a negative list for a flag
    arguments = build_parser().parse_args(words)
    # Each rank is one worker; numpy's libraries would start a thread for every core in each.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", line_buffering=True)
    speaks = launched()[1] == 0  # every rank meets the same fault, and one tells of it
    if arguments.command not in ("run", "significance") and not speaks:
        return 0
    if speaks and arguments.command in ("run", "check", "forward", "simulate"):
        _announce_compilation()
    shown: set[str] = set()

    def show(message: Warning | str, *_: object) -> None:
        if speaks and str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        status, message = _execute(arguments)
    if message and speaks:
        print(message, file=sys.stderr, flush=True)
    # A launcher ends the job when one rank fails, perhaps before the first has spoken; its status is the job's.
    return status if speaks else 0
