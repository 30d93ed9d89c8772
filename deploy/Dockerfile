# From the root of the repository: docker build -f deploy/Dockerfile -t arimaplus-ray .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /source/
COPY arimaplus_ray /source/arimaplus_ray
COPY registry /source/registry
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[all]'

# A Ray head queries cloud metadata addresses unless this file exists.
RUN useradd --create-home --uid 1000 ray && echo '{}' > /home/ray/ray_bootstrap_config.yaml
USER 1000
WORKDIR /home/ray

# Compile for a common kind of processor that the builder belongs to, so that other models find the kernels ready.
# A node that lacks its instructions compiles its own. With a read-only root, /tmp must be writable.
ENV NUMBA_CACHE_DIR=/home/ray/kernels ARIMAPLUS_PORTABLE=1 \
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
RUN arimaplus compile
