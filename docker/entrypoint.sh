#!/bin/sh
# `demos`, a command of wg-dolfinx, or any other program (mpiexec, python, bash).
set -eu

case "${1:-demos}" in
demos)
    if [ ! -w . ]; then
        echo "wg-dolfinx: user $(id -u) cannot write to $PWD. Create the folder before you" \
            'mount it, and add --user "$(id -u):$(id -g)" to docker run.' >&2
        exit 2
    fi
    for demo in /opt/wg-dolfinx/demos/demo_*.py; do
        echo "== $(basename "$demo")"
        python "$demo"
    done
    ;;
-* | check | fit | init | run | study | tables | verify)
    exec wg-dolfinx "$@"
    ;;
*)
    exec "$@"
    ;;
esac
