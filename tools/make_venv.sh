#!/bin/sh
# Install the checkout, with one optional extra, into .venv. Usage: sh tools/make_venv.sh [EXTRA]
# A DOLFINx 0.11 that is already installed is used; otherwise the wheel, with pinned versions.
set -eu
cd "$(dirname "$0")/.."
extra=${1:-}
venv=.venv/bin/python

fail() {
    printf 'wg-dolfinx: %s\n' "$*" >&2
    exit 2
}

holds() { "$1" -c "import sys; $2" >/dev/null 2>&1; }
is_recent() { holds "$1" 'assert sys.version_info >= (3, 12)'; }
load='from mpi4py import MPI; import dolfinx'
has_dolfinx() { holds "$1" "$load; assert dolfinx.__version__.startswith('0.11.')"; }

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python python3.12 python3.13 python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python3 \
        "${UV_PYTHON_INSTALL_DIR:-${XDG_DATA_HOME:-$HOME/.local/share}/uv/python}"/cpython-3.1[2-9]*/bin/python3
    uv python find '>=3.12' 2>/dev/null || true
}

# The first Python 3.12 or newer that passes the given check.
find_python() {
    candidates | while read -r python; do
        if is_recent "$python" && "$@" "$python"; then
            echo "$python"
            break
        fi
    done
}

can_build_forms() {
    holds "$1" "import ensurepip, sysconfig; open(sysconfig.get_path('include') + '/Python.h')"
}

# A .pth file, because --system-site-packages misses a DOLFINx in another virtual environment.
create_beside() {
    echo "Using the DOLFINx of $(command -v "$1")"
    "$1" -m venv --without-pip .venv
    packages=$($venv -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    "$1" - >"$packages/installed_dolfinx.pth" <<'END'
import glob, os, sys
print(os.getcwd())  # before any other copy of wg-dolfinx
print(f"import site; [site.addsitedir(p) for p in {sys.path[1:]!a}]")
# The mpi4py wheel looks for MPI in the running environment only.
for library in glob.glob(f"{sys.prefix}/lib/libmpi.so.*")[:1]:
    print(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {library!a})")
END
    launcher=$("$1" -c 'import sys; print(sys.prefix)')/bin/mpiexec
    if [ -x "$launcher" ]; then
        printf '#!/bin/sh\nexec "%s" "$@"\n' "$launcher" >.venv/bin/mpiexec
        chmod +x .venv/bin/mpiexec
    fi
}

create_for_wheel() {
    if holds "${PYTHON:-python3}" "$load"; then
        echo "The installed DOLFINx is not 0.11 on Python 3.12 or newer, so the wheel is used."
    fi
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail "No DOLFINx 0.11 was found, and its wheel needs Linux x86-64. Install DOLFINx 0.11" \
            "with conda or Spack and activate it, or use the image: see docs/install.md."
    [ -n "$(find_python true)" ] ||
        fail "No Python 3.12 or newer was found${PYTHON:+ at $PYTHON}. Install one (for example" \
            "'uv python install 3.12' or 'pyenv install 3.12'), or run make PYTHON=/path/to/python."
    python=$(find_python can_build_forms)
    [ -n "$python" ] ||
        fail "$(find_python true) lacks venv or its C headers. Install them" \
            "(Debian, Ubuntu: apt install python3-venv python3-dev)."
    echo "Installing the third-party DOLFINx wheel for $python into .venv"
    "$python" -m venv .venv
}

compiler=${CC:-cc}
command -v "${compiler%% *}" >/dev/null || { [ -z "${CC:-}" ] && command -v gcc >/dev/null; } ||
    fail "DOLFINx compiles forms with a C compiler, but '$compiler' was not found." \
        "Install one (Debian, Ubuntu: apt install gcc libc6-dev), or set CC to yours."

if [ ! -e .venv ]; then
    python=$(find_python has_dolfinx)
    if [ -n "$python" ]; then create_beside "$python"; else create_for_wheel; fi
fi
is_recent $venv || fail ".venv has no working Python 3.12 or newer. Remove it, and run make again."
holds $venv 'import pip' || $venv -m ensurepip >/dev/null ||
    fail "Python lacks pip. Install it (Debian, Ubuntu: apt install python3-venv)."

if holds $venv "$load; assert not dolfinx.__file__.startswith(sys.prefix)"; then
    # No pins here: they would replace the NumPy and mpi4py that this DOLFINx was built with.
    $venv -m pip install --quiet --editable ".${extra:+[$extra]}"
else
    $venv -m pip install --quiet --constraint tools/constraints.txt --editable ".[binary${extra:+,$extra}]"
fi
$venv -c '
from wg_dolfinx.environment import SetupError, require_dolfinx
try:
    require_dolfinx()
except SetupError as error:
    raise SystemExit(f"wg-dolfinx: {error}")'
