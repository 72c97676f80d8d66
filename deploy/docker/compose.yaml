# docker compose -f deploy/docker/compose.yaml up --build --exit-code-from build
name: fpdask

x-fpdask: &fpdask
  image: fpdask:0.3.0
  pull_policy: never
  init: true
  networks: [cluster]
  volumes: ["databases:/data"]

services:
  scheduler:
    <<: *fpdask
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    command: [dask, scheduler, --host, scheduler, --port, "8786", --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: *fpdask
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 1.5GB]
    depends_on: [scheduler]
    deploy:
      replicas: 2

  build:
    <<: *fpdask
    command: [fpdask, build, paper-plate, -o, /data/plate.nc, --wait, "120"]
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    depends_on: [worker]

# Whoever reaches the scheduler can run code on the workers, so no port is published.
networks:
  cluster:
    internal: true

volumes:
  databases:
