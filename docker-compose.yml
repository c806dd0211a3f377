# The controller, a simulated plant, PostgreSQL, Prometheus and Grafana.
# Run: deploy/make-env && docker compose up --build
x-chasectl: &chasectl
  build: {context: ., dockerfile: deploy/Dockerfile}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # An exit hands batteries and heaters back and writes the last records. That can outlast Docker's usual 10 seconds.
  stop_grace_period: 30s

services:
  plant:
    <<: *chasectl
    command: [simulate, /etc/chasectl/site.toml, --host, 0.0.0.0, --modbus-port, "5020"]
    volumes: ["./deploy/compose-site.toml:/etc/chasectl/site.toml:ro"]
    healthcheck: {disable: true}

  controller:
    <<: *chasectl
    environment:
      CHASECTL_TOKEN: ${CHASECTL_TOKEN:?run deploy/make-env}
      CHASECTL_VIEWER_TOKEN: ${CHASECTL_VIEWER_TOKEN:?run deploy/make-env}
      CHASECTL_DATABASE_URL: postgresql://chasectl@postgres/chasectl
      CHASECTL_NOTIFY_URLS: ${CHASECTL_NOTIFY_URLS:-}
      CHASECTL_WATCHER_URL: ${CHASECTL_WATCHER_URL:-}
      PGPASSWORD: ${POSTGRES_PASSWORD:?run deploy/make-env}
    volumes: ["./deploy/compose-site.toml:/etc/chasectl/site.toml:ro", "controller:/var/lib/chasectl"]
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: chasectl
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/make-env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, chasectl]
      interval: 3s
      retries: 30

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    environment:
      TOKEN: ${CHASECTL_VIEWER_TOKEN:?run deploy/make-env}
    # Prometheus reads a token only from a file.
    entrypoint: [/bin/sh, -c]
    command:
      - >-
        umask 077 && printf %s "$$TOKEN" > /tmp/chasectl-token &&
        exec prometheus --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus
        --storage.tsdb.retention.time=400d --web.listen-address=0.0.0.0:9090
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run deploy/make-env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/plant.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

volumes:
  controller:
  postgres:
  prometheus:
  grafana:
