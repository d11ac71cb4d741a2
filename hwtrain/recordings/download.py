"""Downloads into the user's cache."""

from pathlib import Path
from urllib.parse import unquote

import pooch

from hwtrain.errors import UserError


def download(url: str, sha256: str | None, folder: Path, remedy: str) -> Path:
    """Fetch a file with a progress bar. It appears in the folder only once it is whole and has the right checksum."""
    name = unquote(url.rpartition("/")[2])
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        return Path(pooch.retrieve(url, sha256 and f"sha256:{sha256}", fname=name, path=folder, progressbar=True))
    except OSError as error:  # the errors of `requests` among them
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"the server answered {status}" if status else error.strerror or "no connection"
        raise UserError(f"{url} could not be downloaded: {cause}.\n{remedy}") from error
    except ValueError as error:
        cause = "has the wrong checksum, so it was discarded" if "hash" in str(error) else "is not a usable address"
        raise UserError(f"{url} {cause}.\n{remedy}") from error
    finally:
        logger.setLevel(level)
