# Your own mounts go in docker-compose.override.yaml; docker-compose.override.example.yaml shows how.
services:
  watchdog:
    build: .
    container_name: claude-ops
    restart: unless-stopped
    # A change that is running gets this long to finish. With none running, it stops at once.
    stop_grace_period: ${CLAUDEOPS_STOP_GRACE_PERIOD:-2m}
    env_file: .env
    environment:
      ANTHROPIC_API_KEY: ${ANTHROPIC_API_KEY:-}
      CLAUDEOPS_INTERVAL: ${CLAUDEOPS_INTERVAL:-3600}
      CLAUDEOPS_TIER1_MODEL: ${CLAUDEOPS_TIER1_MODEL:-haiku}
      CLAUDEOPS_TIER2_MODEL: ${CLAUDEOPS_TIER2_MODEL:-sonnet}
      CLAUDEOPS_TIER3_MODEL: ${CLAUDEOPS_TIER3_MODEL:-opus}
      CLAUDEOPS_DRY_RUN: ${CLAUDEOPS_DRY_RUN:-false}
      CLAUDEOPS_APPRISE_URLS: ${CLAUDEOPS_APPRISE_URLS:-}
      # So that `docker compose logs` can be read. Set it to json for a log collector.
      CLAUDEOPS_LOG_FORMAT: ${CLAUDEOPS_LOG_FORMAT:-text}
    ports:
      - ${CLAUDEOPS_DASHBOARD_BIND:-127.0.0.1}:${CLAUDEOPS_DASHBOARD_PORT:-8080}:${CLAUDEOPS_DASHBOARD_PORT:-8080}
    extra_hosts:
      - host.docker.internal:host-gateway
    volumes:
      - ./state:/state
      - ./results:/results
      # Not read-only, or Docker could not mount a repo inside it.
      - ./repos:/repos
      # - /path/to/infra:/repos/infra:ro
      # - ~/.ssh/id_ed25519:/home/claudeops/.ssh/id_ed25519:ro
      # - ~/.ssh/known_hosts:/home/claudeops/.ssh/known_hosts:ro
      # - /var/run/docker.sock:/var/run/docker.sock
    # Under SELinux, the socket also needs this:
    # security_opt: [label=disable]

  chrome:
    image: ghcr.io/browserless/chromium:v2.57.3
    container_name: claude-ops-chrome
    profiles: [browser]
    restart: unless-stopped
    environment:
      PORT: "9222"
      # It ends a connection after 30 s unless it is told otherwise. This is as long as a session may take.
      TIMEOUT: "1800000"
    ports:
      - 127.0.0.1:9222:9222
