# From the root of the checkout:
#   docker build -f docker/Dockerfile -t wg-dolfinx .
# On ARM, where there is no DOLFINx wheel, add: --build-arg BASE=docker.io/dolfinx/dolfinx:v0.11.0
ARG BASE=docker.io/library/debian:13-slim
FROM ${BASE}

ENV PATH=/opt/wg-dolfinx/.venv/bin:${PATH}

# A base that has DOLFINx also has Python and a compiler.
RUN python3 -c 'import dolfinx' 2>/dev/null || { \
        apt-get update \
        && apt-get install -y --no-install-recommends \
            ca-certificates gcc libc6-dev python3-dev python3-venv \
        && rm -rf /var/lib/apt/lists/*; }

WORKDIR /opt/wg-dolfinx
COPY pyproject.toml README.md LICENSE ./
COPY tools tools
COPY wg_dolfinx wg_dolfinx
COPY demos demos
COPY docker/entrypoint.sh ./
RUN PIP_NO_CACHE_DIR=1 sh tools/make_venv.sh && chmod -R a+rX .

# `docker run --user` may name any user, so the folders that are written to are open to all.
RUN install -d -m 1777 /data /home/wg
ENV HOME=/home/wg \
    XDG_CACHE_HOME=/home/wg/.cache \
    NUMBA_CACHE_DIR=/home/wg/.cache/numba \
    OMP_NUM_THREADS=1
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["sh", "/opt/wg-dolfinx/entrypoint.sh"]
CMD ["demos"]
