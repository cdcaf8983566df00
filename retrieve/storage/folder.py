"""A run's folder: who may write to it, what it was made from, and writes that a kill cannot tear."""

import errno
import json
import os
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from ..errors import InputError, RunError

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

FORMAT_VERSION = 3  # of the folder, and of the posterior in it
MANIFEST, CHECKPOINT, STATUS, POSTERIOR = "run.json", "checkpoint.pkl", "status.npz", "posterior.h5"
SUMMARY, REPORT, SIGNIFICANCE = "summary.json", "report.html", "significance.json"
# With their captions, in the order of the report.
PLOTS = {
    "planet": "The best fit's brightness temperature, as the planet turns.",
    "white_light": "Your data, averaged over each spectrograph's channels, with the model's median and its 68 % and "
    "95 % bands. Each filter stands alone. Phase 0 is transit.",
    "phase_curves": "Phase curves, with the model's 68 % and 95 % bands, and the best fit's residuals.",
    "spectra": "Spectra, with the model's 68 % and 95 % bands, and the best fit's residuals.",
    "images": "Every phase and channel: the data, the best fit, and the residuals. White lines mark gaps.",
    "offsets": "How far the peak comes before eclipse, and its height over the trough. Points are measured from each "
    "channel's data alone, by a fit of up to two harmonics. Bands are the model's.",
    "brightness": "The temperature of a blackbody of the planet's radius that would be as bright. Reflected light "
    "counts here, as it does in the data.",
    "temperature": "Temperatures, and beside them where the light comes from. Grey layers are not seen.",
    "abundances": "Volume mixing ratios, with 68 % and 95 % bands. Grey layers are not seen.",
    "equator": "Temperatures round the equator, and half of their 68 % interval. Veiled layers are not seen.",
    "corner": "The parameters. Contours hold 68 % and 95 %.",
}
PROVISIONAL = {name: f"provisional_{name}.png" for name in PLOTS}
RESULTS = [SUMMARY, REPORT, SIGNIFICANCE, *(f"{plot}.png" for plot in PLOTS), *PROVISIONAL.values(), POSTERIOR]
_OURS = [*RESULTS, CHECKPOINT, STATUS, MANIFEST]
_LOCK = "lock"
_LOCK_PATIENCE = 3.0  # seconds; a killed job's ranks take a moment to die


def write_atomically(path: Path, content: bytes) -> None:
    """Afterwards the file is whole: the new one, or, if anything fails, the old."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise RunError(
            f"cannot write {path}: {error.strerror}. What was saved before is intact; mend that and run again"
        ) from None


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode())


def _is_held(lock: TextIO, mode: int) -> bool:
    try:
        fcntl.flock(lock, mode | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return True
        print(
            f"warning: {lock.name} cannot be locked ({error.strerror}), so a second job would go unnoticed",
            file=sys.stderr,
        )
    return False


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other jobs out. The system frees the lock when its process ends, however it ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self / _LOCK).open("a+")
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be a run's folder: {error.strerror}; choose another with --output"
            ) from None
        with lock:
            deadline = time.monotonic() + _LOCK_PATIENCE
            while fcntl and _is_held(lock, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise InputError(
                        f"{self.path} is in use by another job ({(self / _LOCK).read_text().strip()}). Wait for it, "
                        "or choose another folder with --output. If you started only one job, its launcher belongs to "
                        "another MPI than mpi4py does, and each rank thinks that it is alone; see docs/clusters.md"
                    )
                time.sleep(0.1)
            with suppress(OSError):  # only a courtesy, which a full disk may refuse
                os.ftruncate(lock.fileno(), 0)
                os.write(lock.fileno(), f"process {os.getpid()} on {socket.gethostname()}\n".encode())
            yield

    def is_running(self) -> bool:
        if not (fcntl and (self / _LOCK).exists()):
            return False
        with (self / _LOCK).open() as lock:
            return _is_held(lock, fcntl.LOCK_SH)

    def is_finished(self) -> bool:
        return (self / POSTERIOR).exists()

    def manifest(self) -> dict[str, Any] | None:
        """What the run was started from, or None if there is no run here."""
        if not (self / MANIFEST).exists():
            if found := [name for name in _OURS if (self / name).exists()]:
                raise InputError(
                    f"{self.path} holds {found[0]}, but no {MANIFEST} to say of which run; use --output or --overwrite"
                )
            return None
        try:
            manifest = json.loads((self / MANIFEST).read_text())
            version = int(manifest["format_version"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self / MANIFEST} is damaged; choose another folder, or start anew with --overwrite"
            ) from None
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path} was made by a newer release (format {version}); upgrade to open it")
        return manifest

    def clear(self, names: Sequence[str] = _OURS) -> None:
        """Remove the run's own files, and no others."""
        for name in names:
            (self / name).unlink(missing_ok=True)
