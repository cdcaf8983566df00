"""Brings one public file into the cache. This is the only module that uses the network."""

import re
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pooch
import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

from forward import ModelError, Star
from forward.observing.star_files import read_fits
from forward.opacity.catalog import find_gases, find_pairs
from forward.sources.public import Download

from .errors import RunError
from .storage.folder import RunFolder

STALL_SECONDS, PAUSE_SECONDS, ATTEMPTS = 30.0, 2.0, 5  # attempts in a row that bring nothing new
_OVERSIZE = 5  # times the expected size, and a GB, is no honest answer


class _Refused(Exception):
    """Trying again would not help."""


def _continue(address: str, part: Path, download: Download) -> None:
    """Add to the partial file, until it is whole or the transfer breaks."""
    have = part.stat().st_size if part.exists() else 0
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={have}-"} if have else {})
    with requests.get(address, headers=headers, stream=True, timeout=STALL_SECONDS) as answer:
        span = re.fullmatch(r"bytes (\d+|\*)(?:-\d+)?/(\d+|\*)", answer.headers.get("Content-Range", ""))
        if answer.status_code == 416 and span and span[2] == str(have):
            return
        if answer.status_code == 416 or (answer.status_code == 206 and not (span and span[1] == str(have))):
            part.unlink(missing_ok=True)
            raise ConnectionError("the server cannot go on where the transfer stopped")
        if 400 <= answer.status_code < 500 and answer.status_code not in (408, 429):
            raise _Refused(f"the server answers {answer.status_code} {answer.reason}")
        answer.raise_for_status()
        have *= answer.status_code == 206  # else it starts again
        length = answer.headers.get("Content-Length", "")
        total = have + int(length) if length.isdigit() and "Content-Encoding" not in answer.headers else None
        total = int(span[2]) if span and span[2].isdigit() else total
        columns = download.path.name, BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()
        with (
            Progress(*columns, console=Console(file=sys.stderr)) as progress,
            part.open("ab" if have else "wb") as file,
        ):
            task = progress.add_task("", total=total, completed=have)
            for chunk in answer.iter_content(1 << 14):
                if not file.tell() and chunk.lstrip(b"\xef\xbb\xbf \t\r\n")[:2].lower() in (b"<!", b"<h", b"<?"):
                    raise _Refused("the server answers with a web page")
                progress.advance(task, file.write(chunk))
                if file.tell() > 1e6 * (_OVERSIZE * download.megabytes + 1000):
                    raise _Refused("the server sends far more than the file's size")
    if total is not None and part.stat().st_size < total:
        raise ConnectionError("the transfer was cut short")


def _read_through(path: Path) -> None:
    """Most files have no published checksum, so each is opened as what it should be, and read to its end."""
    if path.suffix == ".fits":
        read_fits(path, Star(radius=1, temperature=5000), 4.5)
    elif path.suffix == ".cia":
        find_pairs([path])[0].open()
    else:
        table = find_gases([path])[0].open()
        table.reader(len(table.pressure) - 1, slice(0, len(table.grid)))


def _transfer(download: Download, part: Path, address: str, target: str, _: Any) -> None:
    """A downloader for pooch, whose own cannot resume."""
    idle = most = 0
    while True:
        try:
            _continue(address, part, download)
            break
        except (requests.RequestException, ConnectionError) as error:
            size = part.stat().st_size if part.exists() else 0
            idle, most = 0 if size > most else idle + 1, max(size, most)
            if idle == ATTEMPTS or isinstance(error, requests.TooManyRedirects | ValueError):
                raise _Refused(f"{type(error).__name__}: {error}") from None
            time.sleep(PAUSE_SECONDS * idle)
    try:
        with warnings.catch_warnings(action="ignore"):
            _read_through(part)
    except ModelError as error:
        part.unlink()
        raise _Refused(f"what came is not the table ({str(error).removeprefix(f'{part}: ')})") from None
    part.replace(target)


def fetch(download: Download, mirror: str | None) -> None:
    """Afterwards the file is whole and checked, or absent. A broken transfer is kept aside, to go on from."""
    address = f"{mirror.rstrip('/')}/{quote(download.name)}" if mirror else download.address
    aside = RunFolder(download.path.parent / ".partial")
    pooch.get_logger().setLevel("ERROR")
    try:
        aside.path.mkdir(parents=True, exist_ok=True)
        with aside.locked():
            downloader = partial(_transfer, download, aside / download.path.name)
            pooch.retrieve(address, download.sha256, download.path.name, download.path.parent, downloader=downloader)
    except (_Refused, ValueError, OSError) as error:
        why = "its SHA-256 is not the published one" if "hash" in str(error) else error
        raise RunError(
            f"{download.name} could not be fetched from {address}: {why}.\n  Give the command again to go on. If the "
            f"address is dead, look for {download.path.name} at {download.page}, and save it as {download.path}"
        ) from None
