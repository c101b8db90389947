# Weir in front of PostgreSQL, under a generated load. For trying it out: the passwords are public.
#
#   docker compose -f deploy/compose/compose.yaml up --build
#
# Then open http://127.0.0.1:3000.
name: weir

services:
  postgres:
    image: docker.io/library/postgres:15
    environment:
      POSTGRES_USER: weir
      POSTGRES_PASSWORD: demo
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      # Over TCP, since the server that initialises the database listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=weir]
      interval: 2s
      retries: 30

  # Compose stops a service before those that it depends on: the load, Weir, and then the database.
  weir:
    build: ../..
    environment:
      WEIR_STORE_URL: postgresql://weir:demo@postgres/weir
    volumes:
      - ./weir.yaml:/etc/weir/weir.yaml:ro
      - weir:/var/lib/weir
    ports: ["127.0.0.1:7450:7450"]
    read_only: true
    stop_grace_period: 30s  # Above drain_timeout.
    depends_on:
      postgres: {condition: service_healthy}

  load:
    build: ../..
    entrypoint: [sh, /load.sh]
    environment:
      WEIR_ADDRESS: weir:7450
    volumes: [./load.sh:/load.sh:ro]
    init: true
    depends_on:
      weir: {condition: service_healthy}

  prometheus:
    image: docker.io/prom/prometheus:v2.53.0
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: docker.io/grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/weir.json
    volumes:
      - ./grafana/datasources.yaml:/etc/grafana/provisioning/datasources/weir.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/weir.yaml:ro
      - ../grafana:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  postgres:
  weir:
