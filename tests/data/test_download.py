import hashlib
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from storage_env.data.download import PublishedFile, fetch

CONTENT = b"time,wind\n" + b"00:00,1\n" * 1000


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.first.pop(0) if self.server.first else self.server.status)
        self.send_header("Retry-After", "2")
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("STORAGE_ENV_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.status, server.requests = CONTENT, 200, 0
        server.first, server.waits = [], []
        monkeypatch.setattr(time, "sleep", server.waits.append)
        url = f"http://127.0.0.1:{server.server_port}/wind.csv"
        server.file = PublishedFile("set/wind.csv", url, hashlib.sha256(CONTENT).hexdigest())
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_file_is_downloaded_once_and_again_if_the_cache_is_damaged(server, tmp_path, capsys):
    path = fetch(server.file, tmp_path)
    assert (path, path.read_bytes()) == (tmp_path / "set/wind.csv", CONTENT)
    printed = capsys.readouterr()
    assert "%" not in printed.err
    assert not printed.out
    fetch(server.file, tmp_path)
    assert server.requests == 1
    path.write_bytes(b"damaged")
    assert fetch(server.file, tmp_path).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("content", "status"),
    [(CONTENT[:100], 200), (CONTENT.replace(b"1", b"2"), 200), (CONTENT, 404)],
    ids=["cut", "altered", "gone"],
)
def test_a_bad_download_never_reaches_the_cache(server, tmp_path, content, status):
    server.content, server.status = content, status
    with pytest.raises(ValueError, match=r"set/wind\.csv"):
        fetch(server.file, tmp_path)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_terminal_shows_progress(server, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    fetch(server.file, tmp_path)
    assert "100%" in capsys.readouterr().err


def test_a_busy_server_is_tried_again_no_sooner_than_it_asks(server, tmp_path):
    server.first = [429, 503]
    assert fetch(server.file, tmp_path).read_bytes() == CONTENT
    assert (server.requests, server.waits) == (3, [2, 3])


@pytest.mark.parametrize(
    ("content", "status", "cause", "requests"),
    [
        (CONTENT, 404, r"HTTP 404 Not Found\); save", 1),
        (CONTENT, 503, r"HTTP 503 Service Unavailable\); try again later", 4),
        (CONTENT[:100], 200, "the connection failed", 4),
    ],
    ids=["gone", "busy", "cut"],
)
def test_a_failure_is_named_and_tried_again_only_if_it_may_pass(
    server, tmp_path, content, status, cause, requests
):
    server.content, server.status = content, status
    with pytest.raises(ValueError, match=cause):
        fetch(server.file, tmp_path)
    assert server.requests == requests


def test_without_a_network_the_message_says_which_file_to_put_where(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(ValueError, match="Cannot download") as error:
        fetch(server.file, tmp_path)
    assert f"save {server.file.url} as {tmp_path / 'set/wind.csv'}" in str(error.value)
    (tmp_path / "set").mkdir(exist_ok=True)
    (tmp_path / "set/wind.csv").write_bytes(CONTENT)
    assert fetch(server.file, tmp_path).read_bytes() == CONTENT


def test_the_data_folder_is_checked_and_replaces_the_download(server, tmp_path, monkeypatch):
    monkeypatch.setenv("STORAGE_ENV_DATA", str(tmp_path))
    with pytest.raises(ValueError, match=f"save {server.file.url} there"):
        fetch(server.file)
    path = tmp_path / "set/wind.csv"
    path.parent.mkdir()
    path.write_bytes(CONTENT[:-1])
    with pytest.raises(ValueError, match="wrong checksum"):
        fetch(server.file)
    path.write_bytes(CONTENT)
    assert (fetch(server.file), server.requests) == (path, 0)
