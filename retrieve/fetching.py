"""Brings one public file into the cache. This is the only module that uses the network.

A file grows in a folder `.partial`, where a broken transfer can be resumed with an HTTP range request. The request
carries If-Range, so a file that has changed on the server starts anew and is never spliced. It enters the cache only
after it has been read as what it should be, and has matched its published checksum if it has one.
"""

import re
import sys
import time
import warnings
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple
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

STALL_SECONDS = 30.0  # of silence, after which a transfer counts as broken
PAUSE_SECONDS = 2.0  # before another attempt, for each that has brought nothing new
ATTEMPTS = 5  # in a row that bring nothing new, before giving up
LONGEST_WAIT_SECONDS = 300.0  # that a server may ask for with Retry-After

_CHUNK_BYTES = 2**14
# A transfer is ended when it exceeds this many times the expected size, plus the margin.
_OVERSIZE_FACTOR = 5
_OVERSIZE_MARGIN_MEGABYTES = 1000
_TEMPORARY_CLIENT_ERRORS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class _PermanentFailure(Exception):
    """Trying again would not help."""


class _ContentRange(NamedTuple):
    """The header Content-Range of a response. What the server does not state is None."""

    first_byte: int | None
    file_size: int | None


def _integer_or_none(text: str) -> int | None:
    return int(text) if text.isdigit() else None


def _content_range(response: requests.Response) -> _ContentRange:
    match = re.fullmatch(r"bytes (\d+|\*)(?:-\d+)?/(\d+|\*)", response.headers.get("Content-Range", ""))
    if match is None:
        return _ContentRange(None, None)
    return _ContentRange(_integer_or_none(match[1]), _integer_or_none(match[2]))


def _stated_file_size(response: requests.Response, first_byte: int) -> int | None:
    """The bytes of the whole file, if a response that begins at `first_byte` tells."""
    file_size = _content_range(response).file_size
    if file_size is not None:
        return file_size
    length = _integer_or_none(response.headers.get("Content-Length", ""))
    if length is None or "Content-Encoding" in response.headers:  # then it is the compressed length
        return None
    return first_byte + length


def _size_on_disk(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _is_web_page(beginning: bytes) -> bool:
    """Whether a file begins as HTML or XML does, after any byte order mark and white space."""
    return beginning.lstrip(b"\xef\xbb\xbf \t\r\n")[:2].lower() in (b"<!", b"<h", b"<?")


def _write_body(response: requests.Response, download: Download, partial_file: Path, first_byte: int) -> None:
    """Write a response that begins at `first_byte` of the file, with a progress bar."""
    file_size = _stated_file_size(response, first_byte)
    most_bytes = 1e6 * (_OVERSIZE_FACTOR * download.megabytes + _OVERSIZE_MARGIN_MEGABYTES)
    columns = (download.path.name, BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn())
    with (
        Progress(*columns, console=Console(file=sys.stderr)) as progress,
        partial_file.open("ab" if first_byte > 0 else "wb") as file,
    ):
        task = progress.add_task("", total=file_size, completed=first_byte)
        for chunk in response.iter_content(_CHUNK_BYTES):
            if file.tell() == 0 and _is_web_page(chunk):
                raise _PermanentFailure("the server answers with a web page")
            file.write(chunk)
            progress.advance(task, len(chunk))
            if file.tell() > most_bytes:
                raise _PermanentFailure("the server sends far more than the file's size")
    if file_size is not None and partial_file.stat().st_size < file_size:
        raise ConnectionError("the transfer was cut short")


def _validator_file(partial_file: Path) -> Path:
    """Holds the ETag or the date of the version of the file that the partial file is the beginning of."""
    return partial_file.with_name(partial_file.name + ".validator")


def _validator(response: requests.Response) -> str:
    """What If-Range takes (RFC 9110, section 13.1.5): a strong ETag, or else the date. It is empty if there is none."""
    tag = response.headers.get("ETag", "")
    if tag and not tag.startswith("W/"):
        return tag
    return response.headers.get("Last-Modified", "")


def _seconds_to_wait(error: Exception) -> float:
    """What the server asked for with Retry-After, which is a number of seconds or a date."""
    response = getattr(error, "response", None)
    asked = "" if response is None else response.headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    try:
        moment = parsedate_to_datetime(asked)
    except ValueError:
        return 0.0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()


def _request_the_rest(address: str, download: Download, partial_file: Path) -> None:
    """Make one attempt to complete the partial file. A `ConnectionError` means that another may succeed."""
    received = _size_on_disk(partial_file)
    headers = {"Accept-Encoding": "identity"}
    validator_file = _validator_file(partial_file)
    validator = validator_file.read_text("utf-8") if validator_file.exists() else ""
    # Without a validator, only the checksum could tell a spliced file from a whole one.
    if received > 0 and (validator or download.sha256):
        headers["Range"] = f"bytes={received}-"
        if validator:
            headers["If-Range"] = validator
    with requests.get(address, headers=headers, stream=True, timeout=STALL_SECONDS) as response:
        status = response.status_code
        content_range = _content_range(response)
        is_beyond_the_end = status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE
        is_resumed = status == HTTPStatus.PARTIAL_CONTENT
        if is_beyond_the_end and content_range.file_size == received:
            return  # the file was already whole
        has_changed = bool(validator) and _validator(response) not in ("", validator)  # and If-Range was ignored
        if is_beyond_the_end or (is_resumed and (content_range.first_byte != received or has_changed)):
            partial_file.unlink(missing_ok=True)
            raise ConnectionError("the server cannot go on where the transfer stopped")
        if 400 <= status < 500 and status not in _TEMPORARY_CLIENT_ERRORS:
            raise _PermanentFailure(f"the server answers {status} {response.reason}")
        response.raise_for_status()
        if not is_resumed:  # the file has changed, or the server ignores ranges, so it comes from its start
            partial_file.unlink(missing_ok=True)
            validator_file.write_text(_validator(response), "utf-8")
        _write_body(response, download, partial_file, first_byte=received if is_resumed else 0)


def _transfer_with_retries(address: str, download: Download, partial_file: Path) -> None:
    """Complete the partial file, trying again for as long as the attempts make progress."""
    fruitless_attempts = 0
    largest_size = 0
    while True:
        try:
            _request_the_rest(address, download, partial_file)
            return
        except (requests.RequestException, ConnectionError) as error:
            size = _size_on_disk(partial_file)
            if size > largest_size:
                largest_size = size
                fruitless_attempts = 0
            else:
                fruitless_attempts += 1
            has_bad_address = isinstance(error, requests.TooManyRedirects | ValueError)
            if fruitless_attempts == ATTEMPTS or has_bad_address:
                raise _PermanentFailure(f"{type(error).__name__}: {error}") from None
            asked = _seconds_to_wait(error)
            if asked > LONGEST_WAIT_SECONDS:
                raise _PermanentFailure(f"the server asks to be left alone for {asked / 60:.0f} minutes") from None
            time.sleep(max(PAUSE_SECONDS * fruitless_attempts, asked))


def _read_to_the_end(path: Path) -> None:
    """Open a file as what it should be, and read its last part, since most files have no published checksum."""
    if path.suffix == ".fits":
        read_fits(path, Star(radius=1, temperature=5000), 4.5)  # any star will do
    elif path.suffix == ".cia":
        find_pairs([path])[0].open()
    else:
        table = find_gases([path])[0].open()
        table.reader(len(table.pressure) - 1, slice(0, len(table.grid)))


def _downloader(download: Download, partial_file: Path, address: str, target: str, _pooch: Any) -> None:
    """A downloader for pooch, whose own cannot resume. pooch passes the last three arguments, and checks `target`."""
    _transfer_with_retries(address, download, partial_file)
    _validator_file(partial_file).unlink(missing_ok=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            _read_to_the_end(partial_file)
    except ModelError as error:
        partial_file.unlink()
        reason = str(error).removeprefix(f"{partial_file}: ")
        raise _PermanentFailure(f"what came is not the table ({reason})") from None
    partial_file.replace(target)


def fetch(download: Download, mirror: str | None) -> None:
    """Fetch a file from its public address, or from the URL of a mirror of the cache.

    Afterwards the file is in the cache, whole and checked, or else it is absent and a `RunError` says why.
    """
    address = f"{mirror.rstrip('/')}/{quote(download.name)}" if mirror else download.address
    partial_folder = RunFolder(download.path.parent / ".partial")  # for its lock, which keeps a second download out
    pooch.get_logger().setLevel("ERROR")
    try:
        partial_folder.path.mkdir(parents=True, exist_ok=True)
        with partial_folder.locked():
            downloader = partial(_downloader, download, partial_folder / download.path.name)
            pooch.retrieve(address, download.sha256, download.path.name, download.path.parent, downloader=downloader)
    except (_PermanentFailure, ValueError, OSError) as error:
        reason = "its SHA-256 is not the published one" if "hash" in str(error) else str(error)
        raise RunError(
            f"{download.name} could not be fetched from {address}: {reason}.\n  Give the command again to go on. If "
            f"the address is dead, look for {download.path.name} at {download.page}, and save it as {download.path}"
        ) from None
