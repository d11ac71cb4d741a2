"""Slurm and submitit, with their variables, their signals and stand-ins for their programs."""

import os
import signal
import subprocess
import sys

import pytest
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities import rank_zero_only

from hwtrain.training.processes import launched_process
from hwtrain.utils import memory

TINY = ["data.subjects=2", "data.duration_s=4", "cv.folds=2", "chips=1", "trainer.max_epochs=2", "data.batch_size=32"]
TINY += ["model.filters=2", "logger=csv", "trainer.enable_progress_bar=false"]
FAILING = [*TINY, "model._target_=spies.failing", "model.fails=fails"]
LOCAL = ["-m", "hydra/launcher=submitit_local", "out=sweep"]
HANG_S = 300  # only so that a hang ends the test

pytestmark = pytest.mark.usefixtures("_spies_everywhere")


def srun(rank, **more):
    """What `srun -n 2` sets in an allocation from salloc, which has no --ntasks-per-node."""
    variables = {"JOB_ID": 7, "STEP_ID": 0, "JOB_NAME": "interactive", "NTASKS": 2, "STEP_NUM_TASKS": 2, "PROCID": rank}
    return {f"SLURM_{name}": str(value) for name, value in (variables | {"STEP_NODELIST": "127.0.0.1"} | more).items()}


def started(*arguments, **variables):
    command, pipe = [sys.executable, "-m", "hwtrain", *arguments], subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=os.environ | variables)


@pytest.mark.slow
def test_sigterm_ends_two_processes_and_srun_resumes_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "train", *FAILING, "trainer.devices=2", "trainer.accelerator=cpu", "out=run"
    (tmp_path / "fails").write_text("SIGTERM 0")
    first = started(*command)
    assert first.communicate(timeout=HANG_S)[1].splitlines() == [
        "hwtrain: interrupted. The same command resumes the work."
    ]
    assert first.returncode == 130

    for statuses in ([130, 2], [0, 0]):  # the first task alone is stopped, and then both finish
        meeting = {"MASTER_PORT": str(LightningEnvironment().main_port), "GLOO_SOCKET_IFNAME": "lo"}
        tasks = [started(*command, **srun(rank), **meeting) for rank in (0, 1)]
        outs, errors = zip(*(task.communicate(timeout=HANG_S) for task in tasks), strict=True)
        assert [task.returncode for task in tasks] == statuses, errors
        assert ("Resuming" in outs[0], outs[1], "Traceback" in "".join(errors)) == (True, "", False)
        (tmp_path / "fails").unlink(missing_ok=True)
    assert (tmp_path / "run/results.json").exists()


def test_sigterm_ends_a_process_that_waits_inside_a_library():
    program = """
import ctypes, os, signal, threading
from hwtrain.parallel import stopping
stopping._GRACE_S = 0.1
lock, library = ctypes.create_string_buffer(128), ctypes.CDLL(None)
with stopping.stopping_on_sigterm():
    library.pthread_mutex_init(lock, None)
    library.pthread_mutex_lock(lock)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGTERM)).start()
    library.pthread_mutex_lock(lock)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=HANG_S)
    assert (done.returncode, "resumes" in done.stderr) == (130, True)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (srun(1, JOB_NAME="bash", STEP_NODELIST="gpu[07-09,12],big1"), (1, 2, "gpu07")),
        (srun(3, STEP_NUM_TASKS=4, NTASKS=8, STEP_NODELIST="b", NODELIST="a,b"), (3, 4, "b")),
        (srun(0, STEP_NUM_TASKS=1), None),
        ({"SLURM_NTASKS": "2", "SLURM_PROCID": "0"}, None),  # a batch script without srun
    ],
)
def test_only_a_step_of_several_tasks_counts_as_launched(monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    process = launched_process()
    assert (process and (process.rank, process.count, process.address.split(":")[1][2:])) == expected


@pytest.mark.slow
def test_an_independent_task_logs_whatever_its_number(hwtrain, tmp_path, monkeypatch):
    for name, value in srun(1).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # as Lightning sets it from SLURM_PROCID when it is imported
    hwtrain("train", *TINY, "out=run")
    (log,) = tmp_path.glob("run/csv/*/metrics.csv")
    assert {"fold-0/float/train_loss", "hardware/accuracy"} <= {*log.read_text().splitlines()[0].split(",")}


@pytest.mark.slow
def test_a_terminated_submitit_job_leaves_its_cause(hwtrain, tmp_path):
    (tmp_path / "fails").write_text("SIGTERM 0")
    assert "the job was terminated" in hwtrain("train", *LOCAL, *FAILING, status=2).err
    assert "terminated" in (tmp_path / "sweep/0/failed.txt").read_text()


@pytest.mark.slow
def test_a_killed_submitit_job_leaves_a_cause_too(hwtrain, tmp_path, monkeypatch):
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0)
    (tmp_path / "fails").write_text("SIGKILL 0")
    assert "ended without a result" in hwtrain("train", *LOCAL, *FAILING, status=2).err
    assert "killed" in (tmp_path / "sweep/0/failed.txt").read_text()


@pytest.mark.parametrize("signals", ["SIGUSR2", "SIGTERM+SIGUSR2"])
@pytest.mark.slow
def test_a_preempted_submitit_job_is_requeued_and_resumes(hwtrain, tmp_path, signals):
    (tmp_path / "fails").write_text(f"{signals} 0 once")
    hwtrain("train", *LOCAL, *FAILING)
    (log,) = tmp_path.glob("sweep/.submitit/*/*_log.out")
    assert (log.read_text().count("Training on"), log.read_text().count("Resuming on")) == (1, 1)
    assert not (tmp_path / "sweep/0/failed.txt").exists()


def test_a_login_node_checks_only_what_holds_on_any_machine(hwtrain, tmp_path, monkeypatch):
    slurm = "train", "-m", "hydra/launcher=submitit_slurm", *TINY, "trainer.num_nodes=2", "trainer.devices=4", "out=out"
    monkeypatch.setattr(memory, "limit_bytes", lambda: 1)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "has no srun" in hwtrain(*slurm, status=2).err
    for name in ("srun", "sbatch"):
        (tmp_path / name).write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1")
        (tmp_path / name).chmod(0o755)
    assert "invalid partition" in hwtrain(*slurm, "trainer.accelerator=gpu", status=2).err
    assert "abacus" in hwtrain(*slurm, "trainer.accelerator=abacus", status=2).err
    assert "hardware.adc_bits=0" in hwtrain(*slurm, "hardware.adc_bits=0", status=2).err


def test_a_command_leaves_the_signal_handlers_as_they_were(hwtrain, tmp_path):
    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    (tmp_path / "fails").write_text("SIGTERM 0")
    hwtrain("train", *FAILING, status=130)
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before
