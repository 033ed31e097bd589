# From the repository's root: docker build -f deployments/Dockerfile -t radarflow .
FROM python:3.13-slim

COPY pyproject.toml README.md /src/
COPY radarflow /src/radarflow
RUN pip install --no-cache-dir "/src[s3]" && useradd --create-home --uid 1000 radar

USER 1000
WORKDIR /home/radar
# Kernels compile on first use, for the processor that the container finds itself on.
ENV NUMBA_CACHE_DIR=/tmp/numba
CMD ["radarflow", "--help"]
