# Prometheus rules for one installation. Name this file under rule_files, and scrape /metrics on every API.
groups:
  - name: runwait
    rules:
      - alert: RunwaitDown
        expr: absent(runwait_workers)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No API gives metrics. Redis or every API is down, or the scrape's token is wrong.

      - alert: RunwaitRedisRefuses
        expr: min(runwait_redis_usable) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Redis is full, read-only, short of replicas or denies a command. /readyz says which.

      - alert: RunwaitNoWorker
        expr: max(runwait_workers) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No worker is alive, so nothing is dispatched or followed.

      - alert: RunwaitQueueBehind
        expr: max by (queue) (runwait_queue_oldest_waiting_seconds) > 120
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: Jobs have waited two minutes. Look at the write limit, the workers, and for a paused queue.

      - alert: RunwaitTwinRun
        expr: sum(increase(runwait_twin_runs_total[1h])) > 0
        labels: { severity: critical }
        annotations:
          summary: A workflow was started twice. See what the twin did, and raise RUNWAIT_SETTLE_TIME.

      - alert: RunwaitNeedsAPerson
        expr: |
          sum by (code) (increase(runwait_attempt_failures_total{
            code=~"dispatch_unconfirmed|run_not_found|run_ambiguous|result_unreadable|bad_credentials|internal_error"
          }[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: An attempt ended in a way that its caller cannot mend. The manual has each code's remedy.

      - alert: RunwaitSlotMissed
        expr: max by (schedule) (increase(runwait_schedule_lapsed_slots_total{how="missed"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: A schedule's slot started no task. runwait schedules says why.

      - alert: RunwaitScheduleBlocked
        expr: max by (schedule) (runwait_schedule_blocked_seconds) > 3600
        labels: { severity: warning }
        annotations:
          summary: A schedule has skipped its slots for an hour. End its last task, or run it with --force.

      - alert: RunwaitGitHubBudgetLow
        expr: min by (credential) (runwait_github_budget_remaining / runwait_github_budget_limit) < 0.1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: A tenth of this hour's GitHub calls is left, and polls will soon stop.

      # An installation that has never had a webhook, or has had no runs, is not missing any.
      - alert: RunwaitWebhooksStopped
        expr: |
          time() - max(runwait_last_webhook_timestamp_seconds > 0) > 1800
          and sum(increase(runwait_runs_matched_total[25m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Runs are starting, but no webhook has come for half an hour. Check its URL and secret.

      - alert: RunwaitNotificationsFailing
        expr: max(runwait_notifications_failing) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: A notification is still undelivered after several tries. The workers' logs say why.

      - alert: RunwaitReceiverGone
        expr: sum(increase(runwait_notification_tries_total{result="gone"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: A receiver answered 410, so its notification was dropped. Correct the destination.
