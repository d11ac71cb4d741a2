# Sourced by the other scripts. `prepare NAME PIP_ARGUMENTS...` installs into .venv once, and again if the pins change.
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

prepare() {
    local name=$1 stamp=$venv/.installed-$1 wanted
    shift
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || make_venv
    echo "Installing $name into $venv. The first time, this takes a few minutes." >&2
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt "$@")
    echo "$wanted" >"$stamp"
}
