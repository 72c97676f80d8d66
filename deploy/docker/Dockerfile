# From the top of the repository: docker build -f deploy/docker/Dockerfile -t fpdask:0.3.0 .
FROM python:3.11-slim-bookworm

COPY pyproject.toml README.md LICENSE /src/
COPY fpdask /src/fpdask
RUN pip install --no-cache-dir /src

ENV OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MKL_NUM_THREADS=1 \
    HDF5_USE_FILE_LOCKING=FALSE \
    NUMBA_CACHE_DIR=/tmp/numba

RUN useradd --uid 1000 --create-home fpdask && install -d -o fpdask -g fpdask /data
USER 1000
WORKDIR /data
CMD ["fpdask", "--help"]
