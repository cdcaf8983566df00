"""Against a server on loopback that stalls, cuts, redirects and lies."""

import hashlib
import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from forward.sources import public
from helpers import CASES, load, write_config, write_phoenix, write_table
from retrieve import fetching
from retrieve.cli import main


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, body, length=None, **headers):
        self.send_response(status)
        for name, value in ({"Content_Length": length or len(body)} | headers).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(body)

    def do_GET(self):
        server, start = self.server, int(self.headers.get("Range", "bytes=0-")[6:-1])
        trick = server.tricks.pop(0) if server.tricks else ""
        body = server.files.get(self.path.rpartition("/")[2])
        server.asked.append((self.path, start))
        if body is None or trick == "dead":
            self.answer(404, b"")
        elif trick.startswith("busy "):
            self.answer(503, b"", Retry_After=trick.removeprefix("busy "))
        elif trick == "redirect":
            self.answer(302, b"", Location="/moved" + self.path)
        elif trick in ("page", "short", "altered"):
            lies = {"page": b"<!DOCTYPE html>Sorry", "short": body[: len(body) // 2], "altered": body + b"\0"}
            self.answer(200, lies[trick])
        else:
            tag = {"ETag": f'"{hashlib.md5(body).hexdigest()}"'} if server.has_tags else {}
            has_changed = self.headers.get("If-Range", tag.get("ETag")) != tag.get("ETag")
            if trick == "no ranges" or (has_changed and trick != "ignores If-Range"):
                start = 0
            span = {"Content_Range": f"bytes {start}-{len(body) - 1}/{len(body)}"} if start else {}
            sent = body[start : start + 40_000 if trick in ("cut", "stall") else None]
            self.answer(206 if start else 200, sent, len(body) - start, **span, **tag)
            server.files |= server.next_files
            time.sleep(1 if trick == "stall" else 0)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A mirror, with an empty cache."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mirror:
        table = write_table(tmp_path / "made.h5", 1e-22, np.geomspace(1, 6, 5000)).read_bytes()
        water = replace(public.GAS_SETS["exomolop"]["H2O"], sha256=hashlib.sha256(table).hexdigest())
        monkeypatch.setitem(public.GAS_SETS["exomolop"], "H2O", water)
        mirror.tricks, mirror.asked, mirror.water, mirror.files = [], [], water.path.name, {water.path.name: table}
        mirror.has_tags, mirror.next_files = True, {}
        for name, pair in public.HITRAN.items():
            monkeypatch.setitem(public.HITRAN, name, replace(pair, sha256=None))
        mirror.files |= {path.name: path.read_bytes() for path in (CASES / "tables").glob("*.cia")}
        for temperature in (4500, 4600):
            name = public.phoenix(temperature).path.name
            mirror.files[name] = write_phoenix(tmp_path / name, temperature).read_bytes()
            monkeypatch.setitem(public.PHOENIX_CHECKSUMS, temperature, hashlib.sha256(mirror.files[name]).hexdigest())
        monkeypatch.setenv("RETRIEVE_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("RETRIEVE_MIRROR", f"http://127.0.0.1:{mirror.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(fetching, "STALL_SECONDS", 0.3)
        monkeypatch.setattr(fetching, "PAUSE_SECONDS", 0)
        threading.Thread(target=mirror.serve_forever, args=[0.01]).start()
        yield mirror
        mirror.shutdown()


def cached():
    return sorted(path.name for path in public.cache_folder().glob("*/[!.]*"))


def test_a_config_gets_exactly_what_it_needs_and_then_runs_offline(server, tmp_path, capsys, monkeypatch):
    star = {"radius": 0.667, "spectrum": "phoenix", "temperature": 4520, "log_g": 4.6}
    changes = {"star": star, "opacity": {"gases": "exomolop", "cia": "hitran"}, "observations.0.width": 0.035}
    config = str(write_config(tmp_path, changes))
    assert main(["check", config]) == main(["run", config]) == 2
    assert f"retrieve download {config}" in capsys.readouterr().err
    assert main(["download", config, "--list"]) == 0 and not server.asked
    assert {"365", "BY-SA"} <= set(capsys.readouterr().out.split())
    assert main(["download", config]) == main(["download", config]) == 0
    assert cached() == sorted(server.files) and len(server.asked) == 5
    monkeypatch.setattr(socket, "socket", None)
    assert any("POKAZATEL" in paper for paper in load(tmp_path, changes).model.citations())


@pytest.mark.parametrize("tricks", [["cut", "cut"], ["stall"], ["redirect", "cut"], ["cut", "no ranges"]])
def test_a_broken_transfer_goes_on_where_it_stopped(server, tricks):
    server.tricks += tricks
    assert main(["download", "exomolop", "H2O"]) == 0
    assert (public.cache_folder() / "exomolop" / server.water).read_bytes() == server.files[server.water]
    assert server.asked[-1][1] > 0


def test_the_mirror_can_be_given_on_the_command_line(server):
    assert main(["download", "exomolop", "H2O", "--mirror", f"http://127.0.0.1:{server.server_port}/given"]) == 0
    assert server.asked == [(f"/given/exomolop/{server.water}", 0)]


def test_a_later_command_resumes(server):
    server.tricks += ["cut", "dead"]
    assert main(["download", "exomolop", "H2O"]) == 1 and not cached()
    assert main(["download", "exomolop", "H2O"]) == 0 and server.asked[-1][1] > 0


@pytest.mark.parametrize(
    "words, trick, why",
    [
        ("exomolop H2O", "page", "a web page"),
        ("exomolop H2O", "short", "not the table"),
        ("exomolop H2O", "altered", "SHA-256"),
        ("exomolop H2O", "dead", "404"),
        ("hitran H2-H2", "short", "not the table"),
        ("phoenix 4500", "short", "not the table"),
    ],
)
def test_a_lie_never_enters_the_cache(server, capsys, words, trick, why):
    server.tricks.append(trick)
    assert main(["download", *words.split()]) == 1 and not cached()
    said = capsys.readouterr().err
    assert why in said and f"save it as {public.cache_folder()}" in said and "at https://" in said
    assert main(["download", *words.split()]) == 0 and len(cached()) == 1


@pytest.mark.parametrize("has_tags, trick", [(True, ""), (True, "ignores If-Range"), (False, "")])
def test_a_file_that_changes_during_a_download_is_not_spliced(server, has_tags, trick):
    name = public.HITRAN["H2-H2"].path.name
    changed = server.files[name].replace(b"e-4", b"e-5").replace(b"E-4", b"E-5")
    assert changed[:30_000] != server.files[name][:30_000]
    server.has_tags, server.next_files, server.tricks = has_tags, {name: changed}, ["cut", trick]
    assert main(["download", "hitran", "H2-H2"]) == 0
    assert public.HITRAN["H2-H2"].path.read_bytes() == changed


def test_a_server_that_asks_for_a_pause_gets_it(server, monkeypatch, capsys):
    pauses = []
    monkeypatch.setattr(fetching, "time", SimpleNamespace(sleep=pauses.append))
    server.tricks = ["busy 7", f"busy {formatdate(time.time() + 60, usegmt=True)}", "busy soon"]
    assert main(["download", "hitran", "H2-H2"]) == 0
    assert pauses[0] == 7 and 30 < pauses[1] <= 60 and pauses[2] == 0
    server.tricks = ["busy 7200"]
    assert main(["download", "hitran", "H2-He"]) == 1
    assert "120 minutes" in capsys.readouterr().err and len(pauses) == 3


def test_every_phoenix_file_has_a_checksum():
    checksums = {public.phoenix(temperature).sha256 for temperature in public.PHOENIX_TEMPERATURES}
    assert len(checksums) == 76 and all(len(bytes.fromhex(checksum)) == 32 for checksum in checksums)
