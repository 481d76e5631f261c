# One server and its Redis, for callers on this machine alone. See docs/deployment.md.
services:
  emendo:
    build: .
    image: emendo:0.2.0
    # There is no TLS, so keep the ports below on loopback.
    command: [serve, --insecure, --try-it]
    environment:
      EMENDO_STORE: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
      EMENDO_TOKENS: /run/secrets/tokens
      EMENDO_MAX_SPOOL_MB: "1792" # below the size of /tmp
    secrets: [tokens]
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:8080:8080
    networks: [default, store]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:9090/readyz')"]
      interval: 10s
      start_period: 60s
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    tmpfs: ["/tmp:size=2g"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  redis:
    image: redis:7.2-bookworm
    user: redis
    command: [
      redis-server,
      --requirepass, "${REDIS_PASSWORD}",
      --dir, /data,
      --appendonly, "yes",
      --appendfsync, always,
      --maxmemory-policy, noeviction,
    ]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes: [models:/data]
    networks: [store]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

networks:
  store: {internal: true}

secrets:
  tokens: {file: ./tokens.toml}

volumes:
  models:
