"""Folds and points side by side: the results, the log and the faults are those of one process."""

import csv
import os
import re
import subprocess
import sys
import time
import warnings

import joblib
import psutil
import pytest
import torch
from torch.testing import assert_close

from hwtrain.errors import UserError
from hwtrain.parallel import cores, pool
from hwtrain.parallel.notices import user_message
from hwtrain.parallel.pool import Pool, send_message
from hwtrain.runs.saved import read_weights
from hwtrain.training.trainers import Trainers


def weights(folder):
    return {path.name: read_weights(path) for path in (folder / "weights").iterdir()}


def logged(folder):
    with next(folder.glob("csv/*/metrics.csv")).open() as file:
        return sorted(sorted(cell for cell in row.items() if cell[1]) for row in csv.DictReader(file))


def new_pool(processes, tasks=8, **config):
    return Pool({"processes": processes, "threads": 1, **config}, Trainers({"accelerator": "cpu", "devices": 1}), tasks)


@pytest.fixture
def _eight_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setattr(pool, "processes_that_fit", lambda scratch_bytes=0: 100)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_STEP_NUM_TASKS", "LOCAL_WORLD_SIZE"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.usefixtures("_others_do_the_work")
@pytest.mark.slow
def test_another_process_gives_the_same_run(hwtrain, small, trained, results, tmp_path):
    printed = hwtrain("train", *small, "processes=2", "out=run")
    run = tmp_path / "run"
    assert_close(weights(run), weights(trained), rtol=0, atol=0)
    assert results(run) | {"config": None} == results(trained) | {"config": None}
    assert (run / "triggers.json").read_text() == (trained / "triggers.json").read_text()
    assert logged(run) == logged(trained)
    assert "Fold 2 of 2: Hardware-aware" in printed.err


@pytest.mark.parametrize(("processes", "first"), [(1, "Fold 1 of 2"), (2, "Final model")])
@pytest.mark.slow
def test_the_first_of_several_processes_begins_with_the_longest_model(hwtrain, small, monkeypatch, processes, first):
    monkeypatch.setattr(Pool, "_start_workers", lambda *_: None)
    printed = hwtrain("train", *small, f"processes={processes}", "out=run")
    assert re.findall(r"Fold \d of 2|Final model", printed.err)[0] == first


@pytest.mark.slow
def test_another_process_gives_the_same_ablation(hwtrain, trained, tmp_path, request):
    settings = f"run={trained}", "chips=2", "ablation.axes.adc_bits=[6,3]", "ablation.weights=hardware"
    with cores.limited_threads(3):  # the caller's threads change nothing, and are left as they were
        hwtrain("ablate", *settings, "processes=1", "out=one")
        assert torch.get_num_threads() == 3
    request.getfixturevalue("_others_do_the_work")
    hwtrain("ablate", *settings, "processes=2", "out=two")
    assert (tmp_path / "one/ablation.csv").read_text() == (tmp_path / "two/ablation.csv").read_text()


@pytest.mark.usefixtures("_others_do_the_work")
@pytest.mark.slow
def test_a_mistake_in_another_process_keeps_its_words_and_ends_the_others():
    def work(job):
        raise UserError("the loss became nan.")

    with pytest.raises(UserError) as mistake, new_pool(2).working_on(None, str) as shared:
        list(shared.results(work, {0: ()}))
    assert user_message(mistake.value) == "the loss became nan."
    assert not [child for child in psutil.Process().children() if "popen_loky" in " ".join(child.cmdline())]


def test_messages_and_warnings_arrive_and_a_killed_process_loses_no_task(tmp_path, capsys):
    first, died, received = os.getpid(), tmp_path / "died", []

    def work(job, number):
        if os.getpid() == first:
            deadline_s = time.monotonic() + 300
            while not died.exists() and time.monotonic() < deadline_s:
                time.sleep(0.05)
        elif number == 2:
            send_message((job, torch.get_num_threads(), new_count()))
            warnings.warn("from afar", stacklevel=1)
        else:
            died.touch()
            os._exit(9)
        return number * 10

    def new_count():
        return Pool({"processes": 4, "threads": 1}, Trainers({"accelerator": "cpu", "devices": 1}), 4).count

    shared = new_pool(2, threads=2)
    shared.on_message = received.append
    with shared.working_on("here", str, "there"), pytest.warns(UserWarning, match="from afar"):
        assert dict(shared.results(work, {number: (number,) for number in range(3)})) == {0: 0, 1: 10, 2: 20}
    assert received == [("there", 2, 1)]
    assert "a worker was killed" in capsys.readouterr().err


@pytest.mark.parametrize("ending", ["os._exit(9)", "sys.exit()"])
def test_a_worker_ignores_ctrl_c_imports_from_the_callers_path_and_ends_with_it(tmp_path, ending):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/own.py").write_text("def prepare(send): return 'found'")
    (tmp_path / "script.py").write_text(f"""
import os, signal, sys, time
print("began", flush=True)
sys.path.append("mine")
import own
from hwtrain.parallel.worker import Worker
worker = Worker(os.environ, 1)
os.kill(worker._process.pid, signal.SIGINT)  # while it starts
worker.send(own.prepare, ())
worker.receive()
os.kill(worker._process.pid, signal.SIGINT)
worker.send(lambda job: job, ())
print(worker.receive()[1], flush=True)
worker.send(lambda job: time.sleep(300), ())
{ending}
""")
    # The worker holds standard error open, so this returns only when it has ended.
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert (done.stdout.split(), done.stderr) == (["began", "found"], "")


@pytest.mark.usefixtures("_eight_cores")
@pytest.mark.parametrize(("task_s", "started"), [(0.3, 0), (4.0, 7)])
def test_processes_start_only_for_work_that_is_worth_them(monkeypatch, task_s, started):
    clock_s, attempts = [0.0], []

    class Unable:
        def __init__(self, *_):
            attempts.append(self)

        def receive(self):
            return "failed", "it is a stand-in"

        send = kill = close = lambda *_: None

    def work(_):
        clock_s[0] += task_s
        time.sleep(0.05)

    monkeypatch.setattr(pool, "_WORTH_A_PROCESS_S", 20.0)
    monkeypatch.setattr(pool, "_POLL_S", 0.005)
    monkeypatch.setattr(pool, "Worker", Unable)
    monkeypatch.setattr(time, "process_time", lambda: clock_s[0])
    with new_pool(None).working_on(None, str) as shared:
        assert len(list(shared.results(work, dict.fromkeys(range(8), ())))) == 8
    assert len(attempts) == started


@pytest.mark.usefixtures("_eight_cores")
def test_a_job_takes_only_its_share_of_the_machine(monkeypatch):
    assert (new_pool(None).count, new_pool(None, 3).count, new_pool(None, threads=4).count) == (8, 3, 2)
    assert new_pool(None, model={"_target_": "__main__.Mine"}).count == 1
    with cores.sharing_machine(4):
        assert new_pool(None).count == 2
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert new_pool(None).count == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert new_pool(None).count == 3
    with pytest.raises(UserError, match="threads=0"):
        new_pool(None, threads=0)


def test_a_corpus_is_read_only_as_often_as_it_fits(monkeypatch):
    cores.cache_folder("scratch").mkdir(parents=True, exist_ok=True)
    assert cores.processes_that_fit(scratch_bytes=10**18) == 1
    monkeypatch.setattr(cores, "limit_bytes", lambda: 3e9)
    assert cores.processes_that_fit() == 1
