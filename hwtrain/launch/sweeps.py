"""A sweep of jobs through one of Hydra's launchers. If one job fails or is stopped, the others go on."""

import os
import re
import socket
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.utils import JobReturn, JobStatus

from hwtrain.config.access import Config, build, section
from hwtrain.config.compose import launcher_of, run_sweep
from hwtrain.errors import UserError
from hwtrain.launch.jobs import default_folder, review_job, run_job
from hwtrain.parallel.cores import sharing_machine
from hwtrain.parallel.notices import quieten_libraries, user_message
from hwtrain.parallel.stopping import stopping_on_sigterm
from hwtrain.report.console import print_lines
from hwtrain.runs.early_notes import merged, notes_already_printed, print_notes
from hwtrain.runs.folder import StartedOtherwise, choose_folder, holds_results_of, numbered
from hwtrain.utils.attributes import with_attribute
from hwtrain.utils.files import write_bytes
from hwtrain.utils.memory import without_limit
from hwtrain.utils.notes import collecting

_FAILED = "failed.txt"
_REQUEUE_WAIT_S = 3.0


def sweep(command: str, config_name: str, overrides: Sequence[str], configs: Sequence[Config]) -> None:
    """Check every job, and then run the unfinished ones. `configs` has the settings of each job."""
    outs = [config["out"] for config in configs]
    own_folders = len(configs) > 1 and len(set(outs)) == len(configs)  # as from out=runs/seed-${seed}
    submitted = "submitit" in launcher_of(config_name, overrides)
    _check_hardware(configs)
    root, waiting, notes = _choose_folders(command, configs, own_folders, submitted)
    print_notes(notes)
    for folder in waiting:
        (folder / _FAILED).unlink(missing_ok=True)

    job = partial(_run_in_sweep, command, own_folders, _this_process(), len(waiting))
    cause = "it was killed, or ran out of time"
    try:
        with _through_submitit() if submitted else nullcontext():
            run_sweep(config_name, overrides, root.parent if own_folders else root, job)
    except BrokenExecutor:
        cause = "one of joblib's processes was killed, perhaps because memory ran out"
    if failed := [folder for folder, config in waiting.items() if not holds_results_of(folder, config)]:
        logs = " The .submitit folder has its log." if submitted else ""
        for folder in failed:
            if not (folder / _FAILED).exists():
                write_bytes(folder / _FAILED, f"the job ended without a result: {cause}.{logs}\n".encode())
        raise UserError(
            f"{failed[0]}: {(failed[0] / _FAILED).read_text('utf-8').splitlines()[0]}\n"
            f"{len(failed)} of {len(configs)} jobs failed, each with its cause in {_FAILED}. "
            "The others are finished, and the same command repeats only these."
        )


def _check_hardware(configs: Sequence[Config]) -> None:
    """Check the hardware of every new model before the first job reads its data, which can take long."""
    with collecting([]), without_limit():  # each job makes these notes and checks its memory itself
        for config in configs:
            if "hardware" in config and "run" not in config:  # a saved run's code must be trusted first
                build(config, "hardware")


def _choose_folders(
    command: str, configs: Sequence[Config], own_folders: bool, submitted: bool
) -> tuple[Path, dict[Path, Config], list[str]]:
    """Return the sweep's folder, the settings of the unfinished jobs by their folders, and those jobs' notes.

    The folder is `out`, or the first default one that is new or can be resumed.
    """
    out, default = configs[0]["out"], default_folder(command, configs[0])
    for root in [Path(out)] if out else numbered(default.with_name(f"{default.name}-sweep")):
        jobs = {Path(config["out"]) if own_folders else root / str(k): config for k, config in enumerate(configs)}
        waiting = {folder: config for folder, config in jobs.items() if not holds_results_of(folder, config)}
        try:
            for folder, config in waiting.items():
                choose_folder(config | {"out": str(folder)}, folder)
        except UserError:
            if out:
                raise
            continue
        if waiting or out:
            try:
                notes = _reviewed(command, jobs, submitted)
                break
            except StartedOtherwise as error:
                if out:
                    raise
                print_lines(error.passed_over)
    return root, waiting, merged({f"job {folder.name}": notes[folder] for folder in waiting})


def _reviewed(command: str, jobs: Mapping[Path, Config], submitted: bool) -> dict[Path, list[str]]:
    """Check every job, finished or not, and return its notes. One error names all folders whose inputs differ."""
    notes, stale = {}, []
    for folder, config in jobs.items():
        try:
            notes[folder] = (_review_for_another_machine if submitted else review_job)(command, config, folder)
        except StartedOtherwise as error:
            stale.append(error)
    if stale:
        raise StartedOtherwise.of_all(stale)
    return notes


def _review_for_another_machine(command: str, config: Config, folder: Path) -> list[str]:
    """Check a job without its devices and memory needs, since a login node has less than the nodes that run it."""
    from hwtrain.training.trainers import on_any_machine

    trainer = {"trainer": on_any_machine(section(config, "trainer"))} if "trainer" in config else {}
    alone = {"processes": 1} if config.get("per_subject") else {}  # or else workers would read the patients
    with without_limit():
        return review_job(command, config | trainer | alone, folder)


@contextmanager
def _through_submitit() -> Iterator[None]:
    """Make Hydra's submitit launcher wait for every job, and turn a failure to submit into a `UserError`.

    The launcher would raise at the first job that ends without a result, while others still run, and has no setting
    to change that. So `submitit.Job.results` is replaced inside the block.
    """
    import submitit
    from submitit.core.utils import FailedJobError

    def wait(job: Any) -> list[JobReturn]:
        job.exception()  # this waits for the job, and for its files to appear on a shared disk
        return [JobReturn(status=JobStatus.COMPLETED)]  # the job's folder says how it went

    try:
        with with_attribute(submitit.Job, "results", wait):
            yield
    except FailedJobError as error:
        raise UserError(f"the jobs could not be submitted: {' '.join(str(error).split())}") from error
    except RuntimeError as error:
        if not re.search(r"\bsrun\b", str(error)):
            raise
        raise UserError("this machine has no srun. Use a login node, or hydra/launcher=submitit_local.") from error


def _run_in_sweep(
    command: str, own_folder: bool, launcher: tuple[str, int], jobs: int, config: Config, numbered_folder: Path
) -> None:
    """Run one job of a sweep, and write any failure to its folder. `launcher` is the process that began the sweep."""
    folder = Path(config["out"]) if own_folder else numbered_folder
    in_own_process = _this_process() != launcher
    if own_folder:
        with suppress(OSError):  # it is removed only if it is empty
            numbered_folder.rmdir()
    if holds_results_of(folder, config):
        print(f"{folder} is already finished.")
        return
    quieten_libraries()  # a process that the launcher started has not done this yet
    # Slurm announces pre-emption with SIGTERM, which submitit ignores until the signal to requeue follows.
    executor = os.environ.get("SUBMITIT_EXECUTOR")
    shares_cores = in_own_process and executor != "slurm"  # Slurm gives each job cores of its own
    try:
        with stopping_on_sigterm() if shares_cores else nullcontext(), sharing_machine(jobs if shares_cores else 1):
            (folder / _FAILED).unlink(missing_ok=True)
            with notes_already_printed():
                run_job(command, config, choose_folder(config | {"out": str(folder)}, folder))
    except Exception as error:
        _write_failure(folder, f"{user_message(error) or repr(error)}\n\n{traceback.format_exc()}")
    except KeyboardInterrupt:
        if not in_own_process:
            raise
        _write_failure(folder, "the job was terminated.\n")
        if executor:
            time.sleep(_REQUEUE_WAIT_S)  # if the signal to requeue follows, submitit's handler ends the process


def _write_failure(folder: Path, cause: str) -> None:
    with suppress(OSError):
        write_bytes(folder / _FAILED, cause.encode())


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()
