# Sourced by the scripts that need uv, once they have set `root`.
uv=${UV:-$(command -v uv || echo "$root/.venv/bin/uv")}
if ! command -v "$uv" >/dev/null; then
    echo "This needs uv. Install it with 'pip install uv', or set UV to its path." >&2
    exit 2
fi

# Hydra's parser is the one package without a wheel. It is plain Python, so it needs no compiler.
wheels_only=(--only-binary :all: --no-binary antlr4-python3-runtime)
