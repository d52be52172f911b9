# For a GPU:  docker build -t dh2 .        (--build-arg ENGINE=cuda13 for CUDA 13)
# For a CPU:  docker build -t dh2 --build-arg ENGINE=cpu .
# CUDA's libraries come as wheels, and the driver from the host, so the base is plain Python.
FROM python:3.11-slim-bookworm AS build
ARG ENGINE=cuda12
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY dh2 dh2
COPY gpu_kernels gpu_kernels
COPY server server
COPY cli cli
COPY clients/python clients/python
RUN python -m venv /opt/dh2 && /opt/dh2/bin/pip install --no-cache-dir ".[${ENGINE}]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home dh2 && install -d -o dh2 /data
COPY --from=build /opt/dh2 /opt/dh2
ENV PATH=/opt/dh2/bin:$PATH \
    DH2_HOST=0.0.0.0 \
    DH2_PORT=8000 \
    DH2_DATA_DIR=/data/store \
    NUMBA_CACHE_DIR=/data/cache/numba \
    CUPY_CACHE_DIR=/data/cache/cupy \
    CUDA_CACHE_PATH=/data/cache/cuda \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001
# A new volume starts with these kernels. On another kind of processor they are compiled again, and kept there.
RUN dh2 warm-up --device cpu
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['DH2_PORT'])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
STOPSIGNAL SIGTERM
ENTRYPOINT ["dh2"]
CMD ["serve"]
