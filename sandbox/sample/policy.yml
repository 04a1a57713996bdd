# What `runwait serve --sandbox` uses unless RUNWAIT_CONFIG names another file.
targets:
  app-staging:
    repository: acme/app
    workflow: deploy.yml
    ref: main
    refs: [main, "v*"]
    inputs: { environment: staging }
  app-build: { repository: acme/app, workflow: build.yml }
  app-production:
    repository: acme/app
    workflow: release.yml
    sha_input: commit
    forward_only: true
    concurrency: { group: production }
  app-tests: { repository: acme/app, workflow: flaky.yml }
  infra-plan: { repository: acme/infra, workflow: plan.yml }
  infra-apply: { repository: acme/infra, workflow: apply.yml, dry_run_input: dry_run }
  infra-destroy: { repository: acme/infra, workflow: destroy.yml }
  infra-cleanup: { repository: acme/infra, workflow: cleanup.yml }
  infra-drift: { repository: acme/infra, workflow: drift.yml }
slack_workspaces:
  acme: { token_env: SANDBOX_SLACK_TOKEN }
