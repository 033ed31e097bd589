# From the repository's root: docker build -f deployments/Dockerfile -t radarflow .
FROM python:3.13-slim

COPY pyproject.toml README.md /src/
COPY radarflow /src/radarflow
RUN pip install --no-cache-dir "/src[s3,retrieval]" && useradd --create-home --uid 1000 radar

USER 1000
WORKDIR /home/radar
# The kernels are compiled here for any processor with AVX2, so that no worker has to. For Arm, build
# with --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CACHE_DIR=/home/radar/numba NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
RUN radarflow compile
CMD ["radarflow", "--help"]
