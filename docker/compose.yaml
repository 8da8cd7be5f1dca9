# Needs the secrets in docker/.env; docs/guides/deployment.md shows how to make them.
# Needs Compose 2.24 or later, for `env_file` with `required`.
name: sinkdrift

x-logging: &logging
  driver: json-file
  options:
    max-size: 10m
    max-file: "3"

x-airflow: &airflow
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped
  logging: *logging
  env_file:  # The variables that a feed's address and headers name.
    - path: feed.env
      required: false
  environment: &environment
    SINKDRIFT_TIMEZONE: ${SINKDRIFT_TIMEZONE:-}  # If it is empty, sinkdrift.toml decides.
    SINKDRIFT_ALERTS__WEBHOOK_URL: ${SINKDRIFT_ALERTS__WEBHOOK_URL:-}
    SINKDRIFT_ALERTS__HEARTBEAT_URL: ${SINKDRIFT_ALERTS__HEARTBEAT_URL:-}
    SINKDRIFT_HISTORY__DESTINATION: ${SINKDRIFT_HISTORY__DESTINATION:-/data/files/history}
    AIRFLOW__CORE__EXECUTOR: CeleryExecutor
    AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION: "false"
    AIRFLOW__CORE__DEFAULT_TIMEZONE: ${SINKDRIFT_TIMEZONE:-UTC}  # The DAGs follow the home's.
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?set FERNET_KEY in docker/.env}
    AIRFLOW__API__BASE_URL: http://127.0.0.1:8080
    AIRFLOW__API__SECRET_KEY: ${API_SECRET:?set API_SECRET in docker/.env}
    AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?set JWT_SECRET in docker/.env}
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg://airflow:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in docker/.env}@postgres/airflow
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD in docker/.env}@redis:6379/0
    AIRFLOW__CELERY__WORKER_CONCURRENCY: "3"
    AIRFLOW__SCHEDULER__ENABLE_HEALTH_CHECK: "true"
  volumes:
    - home:/data/home
    - logs:/data/logs
    - ${SINKDRIFT_FILES:-./files}:/data/files  # Files to import, the gateways' logs, and the exported history.
  depends_on:
    init:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

x-patience: &patience
  interval: 30s
  timeout: 25s
  retries: 5
  start_period: 90s

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    logging: *logging
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in docker/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      <<: *patience
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, airflow]

  redis:
    image: redis:7
    restart: unless-stopped
    logging: *logging
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?set REDIS_PASSWORD in docker/.env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD in docker/.env}
    healthcheck:
      <<: *patience
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]

  init:
    <<: *airflow
    restart: "no"
    command: [sh, -c, airflow db migrate && python -m pipeline.orchestration.pools]
    depends_on:
      postgres:
        condition: service_healthy

  api-server:
    <<: *airflow
    environment:
      <<: *environment
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?set ADMIN_PASSWORD in docker/.env}
      AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE: /home/sinkdrift/passwords.json
    command:
      - sh
      - -c
      - >-
        python -c 'import json, os; print(json.dumps({"admin": os.environ["ADMIN_PASSWORD"]}))'
        > passwords.json && exec airflow api-server
    ports:
      - 127.0.0.1:8080:8080
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8080/api/v2/version').raise_for_status()"]

  scheduler:
    <<: *airflow
    command: [airflow, scheduler]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8974/health').raise_for_status()"]

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *patience
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  triggerer:  # No task of sinkdrift is deferred, but Airflow's home page is red without one.
    <<: *airflow
    command: [airflow, triggerer]

  housekeeping:
    <<: *airflow
    command: [python, -m, pipeline.orchestration.housekeeping]

  worker:
    <<: *airflow
    command: [airflow, celery, worker]
    stop_grace_period: 45m  # A stopping worker finishes its tasks, and most may take this long.
    deploy:
      replicas: 2
    depends_on:
      # A task that starts before the API server answers fails.
      api-server:
        condition: service_healthy
    healthcheck:
      <<: *patience
      test:
        - CMD-SHELL
        - >-
          celery --app airflow.providers.celery.executors.celery_executor.app
          inspect ping --destination "celery@$$HOSTNAME"

volumes:
  home:
  logs:
  postgres:
