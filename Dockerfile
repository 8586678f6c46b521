# CPU:  docker build -t swarmenv .
# CUDA: docker build -t swarmenv --build-arg TORCH_INDEX= .    and run with --gpus all
# A driver below 580 or a card before Turing, but not Blackwell: --build-arg TORCH_INDEX=https://download.pytorch.org/whl/cu126
# Run:  docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/out" swarmenv
FROM python:3.11-slim

# Where torch comes from. Left empty, pip takes its default build, which on Linux brings the CUDA libraries.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
# Left empty, the version is that of constraints.txt.
ARG TORCH_VERSION=
ENV PIP_NO_CACHE_DIR=1

COPY constraints.txt /src/
RUN if [ -n "$TORCH_VERSION" ]; then echo "torch==$TORCH_VERSION" > /src/constraints.txt; fi
RUN pip install -c /src/constraints.txt ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} torch
# The CUDA build brings Triton, which compiles its launchers with a C compiler on first use.
RUN if pip show --quiet triton; then \
      apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev && rm -rf /var/lib/apt/lists/*; \
    fi

COPY pyproject.toml README.md LICENSE /src/
COPY assets /src/assets
COPY swarmenv /src/swarmenv
COPY baselines /src/baselines
COPY audits /src/audits
RUN pip install -c /src/constraints.txt "/src[all]"

RUN useradd --uid 1000 swarmenv && install -d -o swarmenv /out
USER swarmenv
# Caches go where any user may write, so that --user works.
ENV HOME=/tmp USER=swarmenv NUMBA_CACHE_DIR=/tmp/numba TRITON_CACHE_DIR=/tmp/triton MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /out
ENTRYPOINT ["swarmenv"]
CMD ["audit", "--device", "auto", "--out", "report"]
