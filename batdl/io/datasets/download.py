"""Fetching files by hash, from their host or from a mirror, and resuming where one broke off."""

from __future__ import annotations

import hashlib
import logging
import os
import re
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlparse
from urllib.request import url2pathname

import requests
import urllib3
from filelock import FileLock
from rich.progress import Progress
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader, ProtocolError, ReadTimeoutError

from batdl.console import stderr
from batdl.errors import BatdlError

log = logging.getLogger(__name__)

GITHUB = "https://raw.githubusercontent.com"
# Limits.
_TIMEOUT_S = (3, 30)  # to connect, and between two pieces of the body
_BACKOFF_S = 0.5  # doubled at each failure in a row; the first is tried again at once
_STALLS = 5  # attempts in a row that gain nothing
_LONGEST_WAIT_S = 120


@dataclass(frozen=True)
class Remote:
    """A file at `host/path`. `BATDL_MIRROR` replaces the host."""

    host: str
    path: str
    sha256: str


def fetch(remotes: Sequence[Remote], folder: Path, title: str) -> list[Path]:
    """Bring the files into `folder`, under their hashes, and return their paths.

    A file gets its name only once its hash is right, so whatever has a name is whole.
    """
    folder.mkdir(parents=True, exist_ok=True)
    targets = [folder / remote.sha256 for remote in remotes]
    with Progress(console=stderr, transient=True) as progress, _Session() as session:
        bar = progress.add_task(f"Downloading {title}", total=len(remotes))
        for done, (remote, target) in enumerate(zip(remotes, targets, strict=True)):

            def report(share: float, done: int = done) -> None:
                progress.update(bar, completed=done + share)

            with FileLock(target.with_suffix(".lock")):
                if not target.exists():
                    _fetch_one(session, remote, target, report)
            report(1)
    return targets


def _fetch_one(
    session: _Session, remote: Remote, target: Path, report: Callable[[float], None]
) -> None:
    host = os.environ.get("BATDL_MIRROR") or remote.host
    partial = target.with_suffix(".partial")
    if host.startswith(("http://", "https://")):
        source = f"{host.rstrip('/')}/{quote(remote.path)}"
        resumed = partial.exists()
        _download(session, source, partial, report)
        whole = _sha256(partial) == remote.sha256
        if resumed and not whole:  # the part from before may be what is wrong
            partial.unlink()
            _download(session, source, partial, report)
            whole = _sha256(partial) == remote.sha256
    else:
        root = url2pathname(urlparse(host).path) if host.startswith("file:") else host
        source = str(Path(root).expanduser() / remote.path)
        if not Path(source).is_file():
            raise BatdlError(
                f"There is no file {source}. Point BATDL_MIRROR at the folder that holds "
                f"{remote.path.split('/')[0]}/."
            )
        shutil.copyfile(source, partial)
        whole = _sha256(partial) == remote.sha256
    if not whole:
        partial.unlink()
        raise BatdlError(
            f"{source} does not have the expected SHA-256 hash, so it was discarded. Try again, "
            "or point BATDL_MIRROR at a sound copy."
        )
    partial.replace(target)


class _Session(requests.Session):
    """A session that does not retry, since `_download` counts every attempt itself.

    Attributes:
        reached: Whether a server has answered. Until then a failure to connect is final, so that a
            machine with no network fails at once.
    """

    reached = False


def _download(session: _Session, url: str, partial: Path, report: Callable[[float], None]) -> None:
    """Append the rest of `url` to `partial`, until `_STALLS` attempts in a row gain nothing."""
    most, stalls = _size(partial), 0
    while True:
        try:
            _append(session, url, partial, report)
            return
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            stalls = 0 if _size(partial) > most else stalls + 1
            most = max(most, _size(partial))
            if stalls == _STALLS or not _may_pass(error, session.reached):
                raise BatdlError(
                    f"Cannot download {url}: {_cause(error, session.reached)}. Run again to "
                    "resume, or set BATDL_MIRROR to a folder or URL that holds a copy of the files."
                ) from error
            if wait := _asked_wait(error) or _BACKOFF_S * 2 ** (stalls - 1) * (stalls > 1):
                time.sleep(wait)


def _may_pass(error: Exception, reached: bool) -> bool:
    """Whether the server was busy or the connection broke, so that another attempt may work."""
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code in (408, 429) or error.response.status_code >= 500
    return reached or _broke_off(error)


def _broke_off(error: Exception) -> bool:
    """Whether a connection was made, and then closed or went silent."""
    return any(isinstance(each, ProtocolError | ReadTimeoutError) for each in (error, *error.args))


def _asked_wait(error: Exception) -> float:
    """The seconds that the server's `Retry-After` asks for, within a bound; else zero."""
    if (response := getattr(error, "response", None)) is None:
        return 0.0
    try:
        seconds = Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except InvalidHeader:
        return 0.0
    if (seconds := min(seconds, _LONGEST_WAIT_S)) > 5:
        log.info("The server answered %d: trying again in %.0f s.", response.status_code, seconds)
    return seconds


def _append(session: _Session, url: str, partial: Path, report: Callable[[float], None]) -> None:
    start = _size(partial)
    headers = {"Range": f"bytes={start}-", "Accept-Encoding": "identity"} if start else {}
    with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
        session.reached = True
        if start and response.status_code == 416:  # nothing is left to fetch
            return
        response.raise_for_status()
        with partial.open("ab" if response.status_code == 206 else "wb") as file:
            size = file.tell() + int(response.headers.get("Content-Length", 0))
            # Each piece as it comes: one that waited to be full would be lost with a break.
            while piece := response.raw.read1(1 << 20, decode_content=True):
                file.write(piece)
                report(file.tell() / max(size, file.tell()))


def _cause(error: Exception, reached: bool) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, requests.exceptions.SSLError):
        detail = re.search(r"\[SSL[^\]]*\][^('\"]*", str(error))
        return (
            f"the secure (TLS) connection failed{f' ({detail[0].strip()})' if detail else ''}. "
            "Behind a proxy that inspects traffic, point REQUESTS_CA_BUNDLE at its certificate"
        )
    if isinstance(error, requests.exceptions.ProxyError):
        return "the proxy cannot be reached or refused it. Check HTTPS_PROXY"
    if reached or _broke_off(error):
        return "the connection broke off or went silent, again and again"
    return "no network connection to the host"


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
