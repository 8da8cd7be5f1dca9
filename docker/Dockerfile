FROM python:3.11-slim-bookworm

COPY . /tmp/sinkdrift
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint /tmp/sinkdrift/constraints.txt \
        "/tmp/sinkdrift[cluster]" \
    && cp -r /tmp/sinkdrift/dags /opt/dags \
    && rm -r /tmp/sinkdrift \
    && useradd --uid 50000 --create-home sinkdrift \
    && install -d -o sinkdrift /data/home /data/logs

ENV PATH=/opt/venv/bin:$PATH \
    SINKDRIFT_HOME=/data/home \
    NUMBA_CACHE_DIR=/home/sinkdrift/numba \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/dags \
    AIRFLOW__CORE__LOAD_EXAMPLES=false \
    AIRFLOW__LOGGING__BASE_LOG_FOLDER=/data/logs \
    AIRFLOW__LOGGING__DAG_PROCESSOR_CHILD_PROCESS_LOG_DIRECTORY=/data/logs/dag_processor

USER 50000
WORKDIR /home/sinkdrift
CMD ["sinkdrift", "--help"]
