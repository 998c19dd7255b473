FROM python:3.11-slim AS build
WORKDIR /source
COPY requirements.txt .
RUN python -m venv /opt/delaylab && /opt/delaylab/bin/pip install --no-cache-dir -r requirements.txt
COPY pyproject.toml README.md ./
COPY assets assets
COPY identifier identifier
COPY layouts layouts
RUN /opt/delaylab/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
COPY --from=build /opt/delaylab /opt/delaylab
ENV PATH=/opt/delaylab/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    OPENBLAS_NUM_THREADS=1 \
    NUMBA_CACHE_DIR=/var/cache/delaylab \
    DELAYLAB_DATA=/data \
    DELAYLAB_HOST=0.0.0.0 \
    DELAYLAB_PORT=8050
RUN useradd --uid 10001 --no-log-init --create-home delaylab && install -d -o delaylab /data /var/cache/delaylab
USER 10001
WORKDIR /data
# The kernels are compiled for the processor that builds the image; on another kind they compile again at start.
RUN python -m identifier.warmup
VOLUME /data
EXPOSE 8050
HEALTHCHECK --interval=30s --timeout=10s --start-period=90s CMD ["python", "-m", "layouts.health"]
CMD ["delaylab-web"]
