# Sourced by the other scripts. `prepare NAME PIP_ARGUMENTS...` installs into .venv once, and again if the pins change.
# HWTRAIN_TORCH chooses another build of torch than PyPI's: cpu, a CUDA version such as cu126, or the URL of an index.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

make_venv() {
    local python
    for python in ${PYTHON:+"$PYTHON"} python3.11 python3 python3.12 python3.13 python; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$python" -m venv --clear "$venv"
            return
        fi
    done
    echo "hwtrain needs Python 3.11 or later. Install it, or set PYTHON to it." >&2
    exit 2
}

pip_install() {
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt "$@")
}

# `once NAME COMMAND...` runs the command, unless it has already succeeded with these pins.
once() {
    local name=$1 stamp=$venv/.installed-$1 wanted
    shift
    wanted="$root $(cd "$root" && cat pyproject.toml constraints.txt scripts/test-peers.txt | cksum)"
    [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || make_venv
    echo "Installing $name into $venv. The first time, this takes a few minutes." >&2
    "$@"
    echo "$wanted" >"$stamp"
}

choose_torch() {
    local index wanted stamp=$venv/.torch-build
    case ${HWTRAIN_TORCH:-} in
        "") return ;;
        cpu | cu[0-9][0-9][0-9]) index=https://download.pytorch.org/whl/$HWTRAIN_TORCH ;;
        *://*) index=$HWTRAIN_TORCH ;;
        *)
            echo "HWTRAIN_TORCH is '$HWTRAIN_TORCH'. Give cpu, a CUDA version such as cu126, or an index's URL." >&2
            exit 2
            ;;
    esac
    wanted=$({ echo "$index" && grep '^torch==' "$root/constraints.txt"; } | cksum)
    [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || make_venv
    echo "Installing the build of torch that HWTRAIN_TORCH names into $venv." >&2
    pip_install --force-reinstall --no-deps --index-url "$index" torch
    rm -f "$venv"/.installed-* # this build's own dependencies come with the next install
    echo "$wanted" >"$stamp"
}

prepare() {
    choose_torch
    once "$1" pip_install "${@:2}"
}

install_test_peers() {
    pip_install --no-deps -r scripts/test-peers.txt
    # On Linux, PyPI's torchaudio loads only beside PyPI's torch. Without its compiled part it falls back on plain
    # torch, which is all that braindecode needs of it.
    if ! "$venv/bin/python" -c 'import torchaudio' 2>/dev/null; then
        rm -f "$venv"/lib/python*/site-packages/torchaudio/lib/*.so
    fi
}
