ARG PYTHON=python:3.13-slim
FROM ${PYTHON}
WORKDIR /app
COPY requirements.txt .
RUN pip install --no-cache-dir --quiet -r requirements.txt
COPY . .
USER 1000
CMD ["gunicorn", "main:app", "--worker-class=uvicorn_worker.UvicornWorker", "--workers=4", "--bind=0.0.0.0:8000", "--access-logfile=-"]
