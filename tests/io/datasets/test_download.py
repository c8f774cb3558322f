import hashlib
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from batdl import BatdlError
from batdl.io.datasets.cache import cached
from batdl.io.datasets.download import Remote, fetch

CONTENT = np.random.default_rng(0).bytes(1_000_000)
REMOTE = Remote("unused", "a folder/file.bin", hashlib.sha256(CONTENT).hexdigest())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if server.ranges else 0
        server.starts.append(start)
        if server.faults:
            if (fault := server.faults.pop(0)) != "hang up":
                self.send_response(fault)
                self.send_header("Retry-After", server.retry_after)
                self.send_header("Content-Length", "0")
                self.end_headers()
            return
        body = server.content[start:]
        found = self.path == "/a%20folder/file.bin"
        self.send_response((206 if start else 200) if found else 404)
        self.send_header("Content-Length", str(len(body) * found))
        self.end_headers()
        self.wfile.write(body[: server.most] * found)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.most, server.ranges, server.starts = CONTENT, None, True, []
        server.faults, server.retry_after, server.waits = [], "0", []
        monkeypatch.setattr(time, "sleep", server.waits.append)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("BATDL_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield server
        server.shutdown()


def test_a_download_goes_on_for_as_long_as_it_gains(server, tmp_path):
    server.most = 50_000
    assert fetch([REMOTE], tmp_path, "test")[0].read_bytes() == CONTENT
    assert server.starts == list(range(0, len(CONTENT), 50_000))
    assert not server.waits


def test_a_busy_server_is_tried_again_with_growing_waits(server, tmp_path):
    server.faults = [429, "hang up", 503, 502]
    assert fetch([REMOTE], tmp_path, "test")[0].read_bytes() == CONTENT
    assert server.waits == [1, 2, 4]


@pytest.mark.parametrize(("asked", "waits"), [("7", [7]), ("86400", [120]), ("soon", [])])
def test_retry_after_is_heeded_within_reason(server, tmp_path, asked, waits):
    server.faults, server.retry_after = [429], asked
    assert fetch([REMOTE], tmp_path, "test")[0].read_bytes() == CONTENT
    assert server.waits == waits


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(503, "answered 503"), (522, "answered 522"), (429, "answered 429"), ("hang up", "broke off")],
)
def test_a_server_that_never_recovers_is_given_up(server, tmp_path, fault, cause):
    server.faults = [fault] * 99
    with pytest.raises(BatdlError, match=cause):
        fetch([REMOTE], tmp_path, "test")
    assert len(server.starts) == 5


def test_five_attempts_is_the_count_for_any_mix_of_faults(server, tmp_path):
    server.faults = [503, "hang up"] * 50
    with pytest.raises(BatdlError):
        fetch([REMOTE], tmp_path, "test")
    assert len(server.starts) == 5


def test_a_tls_error_is_named_as_one(server, monkeypatch, tmp_path):
    monkeypatch.setenv("BATDL_MIRROR", f"https://127.0.0.1:{server.server_port}/")
    with pytest.raises(BatdlError, match=r"TLS.*REQUESTS_CA_BUNDLE") as caught:
        fetch([REMOTE], tmp_path, "test")
    assert "no network" not in str(caught.value)


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_is_not_kept_as_whole_and_resumes(server, tmp_path, ranges):
    (tmp_path / f"{REMOTE.sha256}.partial").write_bytes(CONTENT[:600_000])
    server.most, server.ranges = 0 if ranges else 200_000, ranges
    with pytest.raises(BatdlError, match=r"broke off.*BATDL_MIRROR"):
        fetch([REMOTE], tmp_path, "test")
    assert not (tmp_path / REMOTE.sha256).exists()
    server.most = None
    assert fetch([REMOTE], tmp_path, "test")[0].read_bytes() == CONTENT
    assert (server.starts[-1] > 400_000) == ranges


def test_a_corrupt_download_is_discarded(server, tmp_path):
    server.content = CONTENT[::-1]
    with pytest.raises(BatdlError, match="SHA-256"):
        fetch([REMOTE], tmp_path, "test")
    server.content = CONTENT
    assert fetch([REMOTE], tmp_path, "test")[0].read_bytes() == CONTENT


def test_a_corrupt_part_from_before_is_fetched_again(server, tmp_path):
    (tmp_path / f"{REMOTE.sha256}.partial").write_bytes(b"rubbish")
    assert fetch([REMOTE], tmp_path, "test")[0].read_bytes() == CONTENT


def test_a_missing_file_gives_the_status(server, tmp_path):
    with pytest.raises(BatdlError, match="answered 404"):
        fetch([Remote("unused", "other", REMOTE.sha256)], tmp_path, "test")
    assert len(server.starts) == 1


def test_no_connection_names_the_mirror_variable(monkeypatch, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.delenv("BATDL_MIRROR")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it must fail at once"))
        remote = Remote(f"http://127.0.0.1:{closed.getsockname()[1]}", "file", REMOTE.sha256)
        with pytest.raises(BatdlError, match=r"no network.*BATDL_MIRROR"):
            fetch([remote], tmp_path, "test")


def test_two_loads_at_once_download_and_convert_once(server, demo, monkeypatch, tmp_path):
    monkeypatch.setenv("BATDL_CACHE", str(tmp_path))

    def convert(folder):
        fetch([REMOTE], folder, "test")
        yield from demo[:3]

    with ThreadPoolExecutor(2) as pool:
        loads = list(pool.map(lambda _: cached("set", convert), range(2)))
    assert [len(cells) for cells in loads] == [3, 3]
    assert server.starts == [0]
