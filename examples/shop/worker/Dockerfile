ARG PYTHON=python:3.13-slim
FROM ${PYTHON}
WORKDIR /app
COPY requirements.txt .
RUN pip install --no-cache-dir --quiet -r requirements.txt
COPY . .
USER 1000
CMD ["celery", "--app=tasks", "worker", "--concurrency=2", "--loglevel=INFO", "--without-mingle", "--without-gossip"]
