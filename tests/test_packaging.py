"""What the wheel holds, what the lock pins, and what the scripts ask of pip."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
INSTALLED_AS = {
    "hwtrain": "hwtrain",
    "conf": "hwtrain/conf",
    "datamodules": "hwtrain/datamodules",
    "models": "hwtrain/models",
}


def requirements_in(name):
    lines = (ROOT / name).read_text().splitlines()
    return [Requirement(line) for line in lines if line and not line.startswith("#")]


def applies(requirement, platform):
    return requirement.marker is None or requirement.marker.evaluate({"sys_platform": platform})


def test_the_wheel_holds_every_source_file_and_those_of_new_packages(tmp_path):
    pytest.importorskip("setuptools", "77")
    for folder in INSTALLED_AS:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("hwtrain/new/deep/__init__.py", "hwtrain/new/deep/page.html", "models/new/a.py", "conf/new/a.yaml"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    sources = {
        f"{package}/{path.relative_to(tmp_path / folder).as_posix()}"
        for folder, package in INSTALLED_AS.items()
        for path in (tmp_path / folder).rglob("*")
        if path.is_file()
    }
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    built = subprocess.run([sys.executable, "-c", build], cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources


def test_the_lock_pins_all_that_we_ask_for_within_its_bounds():
    pins = {pin.name: next(iter(pin.specifier)).version for pin in requirements_in("constraints.txt")}
    extras = PROJECT["optional-dependencies"]
    listed = [name for name in extras["dev"] if name != "hwtrain[formats]"] + extras["formats"]
    wanted = [
        *map(Requirement, PROJECT["dependencies"] + listed),
        *requirements_in("scripts/test-peers.txt"),
        *requirements_in("scripts/other-peers.txt"),
    ]
    pinned = [(requirement, pins.get(canonicalize_name(requirement.name))) for requirement in wanted]
    assert [requirement for requirement, pin in pinned if pin is None or pin not in requirement.specifier] == []


def test_the_lock_leaves_the_cuda_version_to_torch():
    assert {pin.name for pin in requirements_in("constraints.txt")} & {"cuda-bindings", "cuda-toolkit"} == set()


def test_every_dependency_has_a_lower_bound():
    assert [dependency for dependency in PROJECT["dependencies"] if ">=" not in dependency] == []


@pytest.mark.parametrize(
    ("name", "fails"), [("lightning", "2.5.6"), ("torchmetrics", "1.6.1"), ("filelock", "3.13.4"), ("h5py", "3.10.0")]
)
def test_versions_that_are_known_to_fail_are_not_allowed(name, fails):
    (requirement,) = [each for each in map(Requirement, PROJECT["dependencies"]) if each.name == name]
    assert fails not in requirement.specifier


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_triton_is_asked_for_on_linux_only(platform):
    names = [peer.name for peer in requirements_in("scripts/test-peers.txt") if applies(peer, platform)]
    assert ("triton" in names) == (platform == "linux")


@pytest.fixture
def demo(tmp_path):
    """Runs scripts/demo in a copy whose environment only notes what pip is asked to install."""
    if sys.platform == "win32":
        pytest.skip("the scripts need bash")
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (programs := tmp_path / ".venv/bin").mkdir(parents=True)
    for name, script in {"python": 'if [ "$3" = install ]; then echo "$@"; fi', "hwtrain": "true"}.items():
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)

    def run(build):
        environment = {**os.environ, "HWTRAIN_TORCH": build}
        done = subprocess.run([tmp_path / "scripts/demo"], env=environment, capture_output=True, text=True)
        return done, [line.partition("constraints.txt ")[2] for line in done.stdout.splitlines()]

    return run


def test_the_scripts_install_the_chosen_build_of_torch_first_and_once(demo):
    def torch_from(index):
        return [f"--force-reinstall --no-deps --index-url {index} torch", "-e ."]

    assert [demo(build)[1] for build in ("", "", "cpu", "cpu", "", "cu126", "file:///wheels")] == [
        ["-e ."],
        [],
        torch_from("https://download.pytorch.org/whl/cpu"),
        [],
        [],
        torch_from("https://download.pytorch.org/whl/cu126"),
        torch_from("file:///wheels"),
    ]


def test_an_unknown_build_of_torch_is_refused(demo):
    done, installs = demo("gpu")
    assert (done.returncode, installs) == (2, [])
    assert "HWTRAIN_TORCH is 'gpu'" in done.stderr
