"""Fetching files by hash, from their host or from a mirror, and resuming where one broke off."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlparse
from urllib.request import url2pathname

import requests
from filelock import FileLock
from rich.progress import Progress

from batdl.console import stderr
from batdl.errors import BatdlError

GITHUB = "https://raw.githubusercontent.com"
_TIMEOUT_S = (3, 30)  # to connect, and between two pieces of the body
_ATTEMPTS = 3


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
    with Progress(console=stderr, transient=True) as progress, requests.Session() as session:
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
    session: requests.Session, remote: Remote, target: Path, report: Callable[[float], None]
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


def _download(
    session: requests.Session, url: str, partial: Path, report: Callable[[float], None]
) -> None:
    """Append the rest of `url` to `partial`, trying again only after an attempt that gained."""
    for attempts_left in reversed(range(_ATTEMPTS)):
        start = _size(partial)
        headers = {"Range": f"bytes={start}-", "Accept-Encoding": "identity"} if start else {}
        try:
            with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
                if start and response.status_code == 416:  # nothing is left to fetch
                    return
                response.raise_for_status()
                with partial.open("ab" if response.status_code == 206 else "wb") as file:
                    size = file.tell() + int(response.headers.get("Content-Length", 0))
                    for piece in response.iter_content(1 << 16):
                        file.write(piece)
                        report(file.tell() / max(size, file.tell()))
            return
        except requests.RequestException as error:
            if attempts_left and _size(partial) > start:
                continue
            cause = (
                f"the server answered {error.response.status_code}"
                if isinstance(error, requests.HTTPError) and error.response is not None
                else "no network connection to the host, or it broke off"
            )
            raise BatdlError(
                f"Cannot download {url}: {cause}. Run again to resume, or set BATDL_MIRROR to a "
                "folder or URL that holds a copy of the files."
            ) from error


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
