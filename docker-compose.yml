# Put the settings in .env, then: docker compose up --build
x-runwait: &runwait
  build: .
  init: true
  read_only: true
  restart: unless-stopped
  # A worker finishes a dispatch in flight, which takes 15 s at most.
  stop_grace_period: 30s
  depends_on:
    redis: { condition: service_healthy }
  healthcheck:
    test:
      [CMD, node, -e, "fetch('http://127.0.0.1:8080/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"]
    interval: 10s
    timeout: 8s
    start_period: 10s

# All of .env reaches both roles. What is named under `environment` wins, and an empty value means unset.
x-settings: &settings
  RUNWAIT_REDIS_URL: redis://redis:6379
  RUNWAIT_HOST: 0.0.0.0
  PORT: "8080"
  RUNWAIT_DISPATCH_ENABLED: ${RUNWAIT_DISPATCH_ENABLED:-}
  RUNWAIT_CONFIG: ${RUNWAIT_CONFIG:-}

services:
  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes: [redis-data:/data]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      timeout: 3s

  api:
    <<: *runwait
    command: [api]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./config:/app/config:ro"]
    env_file: [{ path: .env, required: false }]
    environment:
      <<: *settings
      RUNWAIT_ADMIN_TOKEN: ${RUNWAIT_ADMIN_TOKEN:?Put RUNWAIT_ADMIN_TOKEN in .env}
      RUNWAIT_CALLBACK_SECRET: ${RUNWAIT_CALLBACK_SECRET:-}
      GITHUB_WEBHOOK_SECRET: ${GITHUB_WEBHOOK_SECRET:-}
      GITHUB_TOKEN: ""
      GITHUB_TOKEN_FILE: ""
      GITHUB_APP_ID: ""
      GITHUB_APP_PRIVATE_KEY: ""
      GITHUB_APP_PRIVATE_KEY_FILE: ""

  worker:
    <<: *runwait
    command: [worker]
    volumes: ["./config:/app/config:ro", "./secrets:/app/secrets:ro"]
    # worker.env is for the Slack and notification secrets that the policy file names.
    env_file: [{ path: .env, required: false }, { path: worker.env, required: false }]
    environment:
      <<: *settings
      RUNWAIT_WORKER_PORT: "8080"
      GITHUB_API_URL: ${GITHUB_API_URL:-}
      GITHUB_TOKEN: ${GITHUB_TOKEN:-}
      GITHUB_APP_ID: ${GITHUB_APP_ID:-}
      GITHUB_APP_PRIVATE_KEY: ${GITHUB_APP_PRIVATE_KEY:-}
      RUNWAIT_ADMIN_TOKEN: ""
      RUNWAIT_CALLBACK_SECRET: ""
      RUNWAIT_PREVIOUS_CALLBACK_SECRET: ""
      GITHUB_WEBHOOK_SECRET: ""

volumes:
  redis-data:
