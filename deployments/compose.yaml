# A cluster on one machine. DATA is a folder with cubes/ and recipe.yaml, writable by user 1000:
#   DATA=/srv/radar docker compose -f deployments/compose.yaml run --rm batch
x-radarflow: &radarflow
  image: radarflow
  build: {context: .., dockerfile: deployments/Dockerfile}
  volumes: ["${DATA:?set DATA to the archive's folder}:/data"]

services:
  scheduler:
    <<: *radarflow
    command: [dask, scheduler]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('localhost', 8786))"]
      interval: 2s
      retries: 30
  worker:
    <<: *radarflow
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 2GB]
    deploy: {replicas: 4}
    depends_on: {scheduler: {condition: service_healthy}}
  batch:
    <<: *radarflow
    command: [radarflow, batch, /data/cubes, -o, /data/products, --recipe, /data/recipe.yaml,
              --scheduler, "tcp://scheduler:8786"]
    depends_on: {scheduler: {condition: service_healthy}, worker: {condition: service_started}}
