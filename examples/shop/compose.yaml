# An ordinary project. Nothing in it is prepared for debugging.
services:
  api:
    build:
      context: api
      args:
        PYTHON: ${PYTHON_IMAGE:-python:3.13-slim}
    ports:
      - 127.0.0.1::8000
  worker:
    build:
      context: worker
      args:
        PYTHON: ${PYTHON_IMAGE:-python:3.13-slim}
    depends_on: [redis]
  shipping:
    build:
      context: shipping
      args:
        GO: ${GO_IMAGE:-golang:1.26}
  redis:
    image: ${REDIS_IMAGE:-redis:7}
    command: [redis-server, --protected-mode, 'no', --save, '']
