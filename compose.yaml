# docker compose up --build --scale worker=4
x-lab: &lab
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  volumes: [data:/data]
  depends_on:
    redis: {condition: service_healthy}
  environment:
    DELAYLAB_REDIS_URL: redis://redis:6379/0
    DELAYLAB_WORKERS: "0"
    DELAYLAB_PASSWORD: ${DELAYLAB_PASSWORD:-}
    DELAYLAB_PREFIX: ${DELAYLAB_PREFIX:-}
    DELAYLAB_ACTIVE_RUNS: ${DELAYLAB_ACTIVE_RUNS:-}
    DELAYLAB_STORED_RUNS: ${DELAYLAB_STORED_RUNS:-}
    DELAYLAB_RETENTION_DAYS: ${DELAYLAB_RETENTION_DAYS:-}
    DELAYLAB_SWEEP_LANES: ${DELAYLAB_SWEEP_LANES:-}
    DELAYLAB_STEP_SECONDS: ${DELAYLAB_STEP_SECONDS:-}
    DELAYLAB_WORKER_MEGABYTES: ${DELAYLAB_WORKER_MEGABYTES:-}
    DELAYLAB_QUICK_WORKER: ${DELAYLAB_QUICK_WORKER:-}

services:
  web:
    <<: *lab
    ports: ["${DELAYLAB_PUBLISH:-127.0.0.1:8050}:8050"]

  worker:
    <<: *lab
    command: [delaylab, worker]
    healthcheck: {disable: true}
    deploy: {replicas: 2}

  redis:
    image: redis:7-alpine
    # The queue is rebuilt from the data volume, so Redis need keep nothing.
    command: [redis-server, --save, "", --appendonly, "no"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

volumes:
  data:
