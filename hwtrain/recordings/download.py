"""Downloads into the user's cache through pooch, with errors that name the cause of a failure."""

import ftplib
import re
import socket
import ssl
from collections.abc import Iterator
from http.client import responses
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pooch
import requests
from tqdm import tqdm

from hwtrain.errors import UserError

_RETRIES = 3
_TIMEOUT_S = 30.0
_CHUNK_BYTES = 1 << 16


class _UnverifiableError(Exception):
    """The file has no checksum, and the server does not say where it ends."""


class _HttpDownloader:
    """A downloader for pooch that refuses a file whose completeness cannot be checked.

    `began` says whether the server began to send the file in the last try, and `open_ended` whether it did so without
    a length. Such a transfer ends like a cut one, by closing the connection.
    """

    def __init__(self, *, has_checksum: bool) -> None:
        self.has_checksum, self.tries = has_checksum, 0
        self.began = self.open_ended = False

    def __call__(self, url: str, temporary_path: str, _: object) -> None:
        self.tries, self.began = self.tries + 1, False
        # Ask for no compression, so that the server states the file's length.
        with requests.get(url, headers={"Accept-Encoding": "identity"}, stream=True, timeout=_TIMEOUT_S) as response:
            response.raise_for_status()
            length = response.raw.length_remaining
            self.began, self.open_ended = True, length is None and not response.raw.chunked
            if self.open_ended and not self.has_checksum:
                raise _UnverifiableError
            with Path(temporary_path).open("wb") as file, tqdm(total=length, unit="B", unit_scale=True) as bar:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    bar.update(file.write(chunk))


def download(url: str, sha256: str | None, folder: Path, remedy: str) -> Path:
    """Fetch `url` into `folder` with a progress bar, and return the file's path.

    The file appears only once it is whole and has the checksum `sha256`, if one is given. pooch repeats a failed HTTP
    transfer three times. After that, a `UserError` names the cause and ends with `remedy`.
    """
    name, http = unquote(url.rpartition("/")[2]), _HttpDownloader(has_checksum=sha256 is not None)
    cache = pooch.Pooch(folder, "", {name: sha256 and f"sha256:{sha256}"}, {name: url}, retry_if_failed=_RETRIES)
    try:
        downloader = http if urlsplit(url).scheme in ("http", "https") else None  # pooch has its own for FTP
        return Path(cache.fetch(name, downloader=downloader, progressbar=True))
    except (OSError, ValueError, EOFError, ftplib.Error, _UnverifiableError) as error:
        tries = f" in {http.tries} tries" if http.tries > 1 else ""
        raise UserError(f"{url} could not be downloaded{tries}: {_cause(error, http, folder)}.\n{remedy}") from error


def _cause(error: Exception, http: _HttpDownloader, folder: Path) -> str:
    """Return why a download failed, as a phrase for the error."""
    if isinstance(error, _UnverifiableError):
        return "the server does not give its length and it has no checksum, so a cut would go unnoticed"
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        return _answered("proxy" if status == 407 else "server", status)
    if isinstance(error, requests.TooManyRedirects):
        return "the server redirects it without end"
    if isinstance(error, requests.exceptions.InvalidProxyURL):
        return "the proxy's address is not usable (see HTTPS_PROXY and HTTP_PROXY)"
    if isinstance(error, ftplib.Error):
        return f"the server answered {str(error).splitlines()[0]}"
    if isinstance(error, ValueError) and "hash of downloaded file" in str(error):
        suspicion = " (the transfer may have been cut)" if http.open_ended else ""
        return f"it has the wrong checksum{suspicion}, so it was discarded"
    if isinstance(error, ValueError):
        return f"it is not a usable address ({error})"
    if isinstance(error, requests.RequestException | ConnectionError | TimeoutError | EOFError | socket.gaierror):
        return _connection_cause(error, began=http.began)
    reason = getattr(error, "strerror", None)
    return f"it cannot be saved in {folder} ({reason})" if reason else str(error).rstrip(".")


def _connection_cause(error: Exception, *, began: bool) -> str:
    by_proxy = isinstance(error, requests.exceptions.ProxyError)
    peer = "proxy" if by_proxy else "server"
    hint = " (see HTTPS_PROXY and HTTP_PROXY)" if by_proxy else ""
    if tunnel := re.search(r"Tunnel connection failed: ([0-9]{3})", str(error)):
        return _answered("proxy", int(tunnel[1]))
    for inner in _wrapped_errors(error):
        if isinstance(inner, ssl.SSLCertVerificationError):
            return (
                f"the {peer}'s certificate is not trusted ({inner.verify_message.rstrip('.')}). "
                "If your network has certificates of its own, set REQUESTS_CA_BUNDLE to their file"
            )
        if isinstance(inner, socket.gaierror):
            return f"the {peer}'s host name is unknown, or this machine is offline{hint}"
        if isinstance(inner, TimeoutError):
            return f"it timed out, with nothing from the {peer} for {_TIMEOUT_S:g} s{hint}"
        if isinstance(inner, ConnectionRefusedError):
            return f"the {peer} refused the connection{hint}"
        if isinstance(inner, ConnectionError | EOFError | ssl.SSLEOFError) and not began:
            return f"the {peer} closed the connection without an answer{hint}"
        if isinstance(inner, ssl.SSLError) and not began:
            return f"no secure connection to the {peer} could be agreed ({inner.reason}){hint}"
        if isinstance(inner, OSError) and inner.strerror and not began:
            return f"the {peer} cannot be reached ({inner.strerror}){hint}"
    return "the transfer was cut short" if began else f"the {peer}'s answer is not valid HTTP{hint}"


def _answered(peer: str, status: int) -> str:
    return f"the {peer} answered {status} {responses.get(status, '')}".rstrip()


def _wrapped_errors(error: BaseException | None) -> Iterator[BaseException]:
    """Yield the error and those behind it, since requests and urllib3 each wrap the socket's own."""
    while error is not None:
        yield error
        wrapped = (argument for argument in error.args if isinstance(argument, BaseException))
        error = error.__cause__ or next(wrapped, error.__context__)
