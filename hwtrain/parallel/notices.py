"""Short messages for errors that a user can fix, and filters for our dependencies' notices."""

import logging
import tempfile
import warnings
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.utils.files import cache_folder, free_bytes, is_full_disk
from hwtrain.utils.memory import limit_bytes
from hwtrain.utils.notes import UserNote


def user_message(error: Exception) -> str | None:
    """Return a message of one or two lines if the input or the machine caused the error, and otherwise None."""
    if isinstance(error, UserError):
        return str(error)
    if type(error).__name__ == "UncompletedJobError":  # submitit's, which is raised from its signal handler
        return "the job ran out of time. Raise hydra.launcher.timeout_min or hydra.launcher.max_num_timeout."
    if isinstance(error, OSError) and is_full_disk(error):
        return _full_disk_message(error)
    if isinstance(error, OSError):
        path = f"{error.filename}: " if error.filename else ""
        return f"{path}{error.strerror or error}. Check the path, its permissions and the disk."
    if isinstance(error, MemoryError) or any(words in str(error) for words in ("allocate memory", "out of memory")):
        cause = "the GPU's memory" if "CUDA" in str(error) else f"the memory of {limit_bytes() / 1e9:.1f} GB"
        return f"{cause} ran out. Lower data.batch_size, chips or the model's size."
    return None


def _full_disk_message(error: OSError) -> str:
    """Return the message for a full disk. If the error has no path, it is the fullest of those that libraries use."""
    cache, temporary = cache_folder(""), Path(tempfile.gettempdir())
    path = Path(str(error.filename)) if error.filename else min(temporary, Path.cwd(), cache, key=free_bytes)
    if path.is_relative_to(cache):
        remedy = "set XDG_CACHE_HOME to a folder on a larger disk"
    elif temporary in (path, path.parent):
        remedy = "set TMPDIR to a folder on a larger disk"
    else:
        remedy = "give an out on a larger disk"
    return f"{path}: {error.strerror}. Make room on that disk and repeat the command, or {remedy}."


def quieten_libraries() -> None:
    """Drop the notices that our dependencies print on every run, and that a user can do nothing about."""
    warnings.filterwarnings("ignore", module="brevitas")
    warnings.filterwarnings("ignore", message=".*(pkg_resources|LeafSpec|fast_hadamard_transform)")
    warnings.filterwarnings("ignore", category=UserNote)  # a command prints these with its results
    logging.disable(logging.INFO)
    logging.getLogger("torch.utils.cpp_extension").addFilter(_is_not_about_compiling_for_cuda)


def _is_not_about_compiling_for_cuda(record: logging.LogRecord) -> bool:
    """Filter out a warning of torch's extension builder, which Brevitas imports although nothing is built."""
    return not record.getMessage().startswith("No CUDA runtime is found")
