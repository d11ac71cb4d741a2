"""Downloads into the user's cache, tried again for as long as the cause of a failure may pass."""

import ftplib
import re
import socket
import ssl
import sys
import time
from collections.abc import Iterator
from http.client import responses
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pooch
import requests
from tqdm import tqdm

from hwtrain.errors import UserError

_PAUSES_S = (2.0, 5.0, 15.0)
_LONGEST_PAUSE_S = 60.0
_TIMEOUT_S = 30.0
_CHUNK_BYTES = 1 << 16
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)


class _Failure(NamedTuple):
    cause: str
    transient: bool = False
    asked_pause_s: float = 0.0


class _UnverifiableError(Exception):
    """The file has neither a checksum nor a stated end."""


class _Transfer:
    """One try at a file over HTTP. Pooch calls it, and it notes how far it came."""

    def __init__(self, *, has_checksum: bool) -> None:
        self.has_checksum = has_checksum
        self.began = self.open_ended = False

    def __call__(self, url: str, draft: str, _: object) -> None:
        # Uncompressed, a file comes with its length.
        with requests.get(url, headers={"Accept-Encoding": "identity"}, stream=True, timeout=_TIMEOUT_S) as response:
            response.raise_for_status()
            length = response.raw.length_remaining
            # Such a transfer ends when the connection closes, just as a cut one does.
            self.began, self.open_ended = True, length is None and not response.raw.chunked
            if self.open_ended and not self.has_checksum:
                raise _UnverifiableError
            with Path(draft).open("wb") as file, tqdm(desc=_name(url), total=length, unit="B", unit_scale=True) as bar:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    bar.update(file.write(chunk))


def download(url: str, sha256: str | None, folder: Path, remedy: str) -> Path:
    """Fetch `url` into `folder` with a progress bar, and return the file's path.

    The file appears only once it is whole and has the checksum `sha256`, if one is given. A failure that may pass,
    such as a cut transfer, is tried again after a pause. Any other, or the last, raises a `UserError` that names the
    cause and ends with `remedy`.
    """
    pauses_s = iter(_PAUSES_S)
    tries = 0
    while True:
        tries += 1
        transfer = _Transfer(has_checksum=sha256 is not None)
        try:
            return _retrieve(url, sha256, folder, transfer)
        except (OSError, ValueError, EOFError, ftplib.Error, _UnverifiableError) as error:
            failure = _diagnose(error, transfer, folder, first_try=tries == 1)
            if not failure.transient or (pause_s := next(pauses_s, None)) is None:
                effort = f" in {tries} tries" if tries > 1 else ""
                raise UserError(f"{url} could not be downloaded{effort}: {failure.cause}.\n{remedy}") from error
        pause_s = max(pause_s, min(failure.asked_pause_s, _LONGEST_PAUSE_S))
        print(f"{_name(url)}: {failure.cause}. Trying again in {pause_s:g} s.", file=sys.stderr)
        time.sleep(pause_s)


def _name(url: str) -> str:
    return unquote(url.rpartition("/")[2])


def _retrieve(url: str, sha256: str | None, folder: Path, transfer: _Transfer) -> Path:
    downloader = transfer if urlsplit(url).scheme in ("http", "https") else None  # pooch has its own for FTP
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        checksum = sha256 and f"sha256:{sha256}"
        return Path(pooch.retrieve(url, checksum, _name(url), folder, downloader=downloader, progressbar=True))
    finally:
        logger.setLevel(level)


def _diagnose(error: Exception, transfer: _Transfer, folder: Path, *, first_try: bool) -> _Failure:
    if isinstance(error, _UnverifiableError):
        return _Failure("the server does not give its length and it has no checksum, so a cut would go unnoticed")
    if isinstance(error, requests.HTTPError) and error.response is not None:
        asked = error.response.headers.get("Retry-After", "")
        status = error.response.status_code
        return _answered("proxy" if status == 407 else "server", status, float(asked) if asked.isdecimal() else 0.0)
    if isinstance(error, requests.TooManyRedirects):
        return _Failure("the server redirects it without end")
    if isinstance(error, requests.exceptions.InvalidProxyURL):
        return _Failure("the proxy's address is not usable (see HTTPS_PROXY and HTTP_PROXY)")
    if isinstance(error, ftplib.Error):
        return _Failure(f"the server answered {str(error).splitlines()[0]}", isinstance(error, ftplib.error_temp))
    if isinstance(error, ValueError) and "hash of downloaded file" in str(error):
        suspicion = " (the transfer may have been cut)" if transfer.open_ended else ""
        return _Failure(f"it has the wrong checksum{suspicion}, so it was discarded", transfer.open_ended)
    if isinstance(error, ValueError):
        return _Failure(f"it is not a usable address ({error})")
    if isinstance(error, requests.RequestException | ConnectionError | TimeoutError | EOFError | socket.gaierror):
        return _diagnose_connection(error, began=transfer.began, first_try=first_try)
    reason = getattr(error, "strerror", None)
    return _Failure(f"it cannot be saved in {folder} ({reason})" if reason else str(error).rstrip("."))


def _diagnose_connection(error: Exception, *, began: bool, first_try: bool) -> _Failure:
    by_proxy = isinstance(error, requests.exceptions.ProxyError)
    peer = "proxy" if by_proxy else "server"
    hint = " (see HTTPS_PROXY and HTTP_PROXY)" if by_proxy else ""
    if tunnel := re.search(r"Tunnel connection failed: ([0-9]{3})", str(error)):
        return _answered("proxy", int(tunnel[1]))
    for inner in _causes(error):
        if isinstance(inner, ssl.SSLCertVerificationError):
            return _Failure(
                f"the {peer}'s certificate is not trusted ({inner.verify_message.rstrip('.')}). "
                "If your network has certificates of its own, set REQUESTS_CA_BUNDLE to their file"
            )
        if isinstance(inner, socket.gaierror):
            # After an earlier failure of another kind, it is the network that is down and not the name that is wrong.
            transient = inner.errno == socket.EAI_AGAIN or not first_try
            return _Failure(f"the {peer}'s host name is unknown, or this machine is offline{hint}", transient)
        if isinstance(inner, TimeoutError):
            return _Failure(f"it timed out, with nothing from the {peer} for {_TIMEOUT_S:g} s{hint}", True)
        if isinstance(inner, ConnectionRefusedError):
            return _Failure(f"the {peer} refused the connection{hint}", True)
        if isinstance(inner, ConnectionError | EOFError | ssl.SSLEOFError) and not began:
            return _Failure(f"the {peer} closed the connection without an answer{hint}", True)
        if isinstance(inner, ssl.SSLError) and not began:
            return _Failure(f"no secure connection to the {peer} could be agreed ({inner.reason}){hint}")
        if isinstance(inner, OSError) and inner.strerror and not began:
            return _Failure(f"the {peer} cannot be reached ({inner.strerror}){hint}", True)
    return _Failure("the transfer was cut short" if began else f"the {peer}'s answer is not valid HTTP{hint}", True)


def _answered(peer: str, status: int, asked_pause_s: float = 0.0) -> _Failure:
    cause = f"the {peer} answered {status} {responses.get(status, '')}".rstrip()
    return _Failure(cause, status in _TRANSIENT_STATUSES, asked_pause_s)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield the error and those behind it, since requests and urllib3 each wrap the socket's own."""
    while error is not None:
        yield error
        wrapped = (argument for argument in error.args if isinstance(argument, BaseException))
        error = error.__cause__ or next(wrapped, error.__context__)
