# Run by `npm run test:alerts`. Each case asks for every alert that fires, so it also shows that the rest are quiet.
rule_files: [../../docs/alerts.yml]
evaluation_interval: 10s

tests:
  - name: a busy, healthy installation that never set up a webhook
    interval: 1m
    input_series:
      - &workers { series: 'runwait_workers{instance="a"}', values: 2x120 }
      - { series: 'runwait_redis_usable{instance="a"}', values: 1x120 }
      - { series: 'runwait_queue_oldest_waiting_seconds{queue="dispatch"}', values: 60x120 }
      - { series: 'runwait_twin_runs_total{process="api"}', values: 3x120 }
      - { series: 'runwait_attempt_failures_total{code="run_failed"}', values: 0+1x120 }
      - { series: 'runwait_attempt_failures_total{code="run_ambiguous"}', values: 4x120 }
      - { series: 'runwait_github_budget_remaining{credential="token"}', values: 600x120 }
      - &limit { series: 'runwait_github_budget_limit{credential="token"}', values: 5000x120 }
      - { series: runwait_last_webhook_timestamp_seconds, values: 0x120 }
      - &runs { series: 'runwait_runs_matched_total{matched_by="dispatch"}', values: 0+1x120 }
      - { series: runwait_notifications_failing, values: 0x120 }
      - { series: 'runwait_notification_tries_total{result="delivered"}', values: 0+1x120 }
      - { series: 'runwait_notification_tries_total{result="gone"}', values: 0x120 }
    promql_expr_test:
      - { expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 2h, exp_samples: [] }

  - name: troubles that pass within a scrape or two
    interval: 20s
    input_series:
      - { series: 'runwait_workers{instance="a"}', values: 2 0 2 stale 2x30 }
      - { series: runwait_redis_usable, values: 1 0 0 1x30 }
      - { series: runwait_notifications_failing, values: 0 1 1 0x30 }
      - { series: 'runwait_queue_oldest_waiting_seconds{queue="dispatch"}', values: 0 500 0x30 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[10m])', eval_time: 9m, exp_samples: [] }

  - name: Redis is down, so every scrape fails
    interval: 1m
    input_series:
      - { series: 'runwait_workers{instance="a"}', values: 2 2 stale }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m, exp_samples: [{ labels: '{alertname="RunwaitDown"}', value: 1 }] }

  - name: one API of two finds that Redis refuses
    interval: 1m
    input_series:
      - *workers
      - { series: 'runwait_redis_usable{instance="a"}', values: 1x9 }
      - { series: 'runwait_redis_usable{instance="b"}', values: 1 0x9 }
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="RunwaitRedisRefuses"}', value: 1 }]

  - name: the last worker dies
    interval: 1m
    input_series:
      - { series: runwait_workers, values: 1 0x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 3m, exp_samples: [{ labels: '{alertname="RunwaitNoWorker"}', value: 1 }] }

  - name: tasks are 190 s behind the write limit
    interval: 10s
    input_series:
      - *workers
      - { series: 'runwait_queue_oldest_waiting_seconds{queue="dispatch"}', values: 0+10x19 }
    promql_expr_test:
      - expr: *firing
        eval_time: 190s
        exp_samples: [{ labels: '{alertname="RunwaitQueueBehind"}', value: 1 }]

  - name: the first twin, which two APIs report
    interval: 1m
    input_series:
      - *workers
      - { series: 'runwait_twin_runs_total{instance="a",process="worker-1"}', values: 0 0 1x9 }
      - { series: 'runwait_twin_runs_total{instance="b",process="worker-1"}', values: 0 0 1x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 3m, exp_samples: [{ labels: '{alertname="RunwaitTwinRun"}', value: 1 }] }

  - name: a run cannot be told from others
    interval: 1m
    input_series:
      - *workers
      - { series: 'runwait_attempt_failures_total{code="run_ambiguous"}', values: 0 0 1x60 }
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="RunwaitNeedsAPerson"}', value: 1 }]
      - { expr: *firing, eval_time: 30m, exp_samples: [] }

  - name: the hour's calls run low
    interval: 1m
    input_series:
      - *workers
      - *limit
      - { series: 'runwait_github_budget_remaining{credential="token"}', values: 900 400x9 }
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="RunwaitGitHubBudgetLow"}', value: 1 }]

  - name: webhooks stop while runs go on
    interval: 1m
    input_series:
      - *workers
      - *runs
      - &lastWebhook { series: runwait_last_webhook_timestamp_seconds, values: 60x120 }
    promql_expr_test:
      - expr: *firing
        eval_time: 40m
        exp_samples: [{ labels: '{alertname="RunwaitWebhooksStopped"}', value: 1 }]

  - name: webhooks stop because nothing runs
    interval: 1m
    input_series:
      - *workers
      - *lastWebhook
      - { series: 'runwait_runs_matched_total{matched_by="dispatch"}', values: 0 1x120 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 2h, exp_samples: [] }

  - name: two deliveries keep failing
    interval: 1m
    input_series:
      - *workers
      - { series: runwait_notifications_failing, values: 0 2x120 }
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: &undelivered [{ labels: '{alertname="RunwaitNotificationsFailing"}', value: 1 }]
      - { expr: *firing, eval_time: 2h, exp_samples: *undelivered }

  - name: a receiver says that it is gone
    interval: 1m
    input_series:
      - *workers
      - { series: 'runwait_notification_tries_total{result="gone"}', values: 0 0 1x9 }
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="RunwaitReceiverGone"}', value: 1 }]

  - name: slots are skipped, and later one is missed
    interval: 1m
    input_series:
      - *workers
      - { series: 'runwait_schedule_lapsed_slots_total{schedule="drift",how="skipped"}', values: 0+1x20 }
      - { series: 'runwait_schedule_lapsed_slots_total{schedule="drift",how="missed"}', values: 4x9 5x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 8m, exp_samples: [] }
      - expr: *firing
        eval_time: 12m
        exp_samples: [{ labels: '{alertname="RunwaitSlotMissed"}', value: 1 }]

  - name: one schedule is blocked for hours, and another for minutes
    interval: 1m
    input_series:
      - *workers
      - { series: 'runwait_schedule_blocked_seconds{schedule="drift"}', values: 0+60x120 }
      - { series: 'runwait_schedule_blocked_seconds{schedule="busy"}', values: 600x120 }
    promql_expr_test:
      - { expr: *firing, eval_time: 50m, exp_samples: [] }
      - expr: *firing
        eval_time: 70m
        exp_samples: [{ labels: '{alertname="RunwaitScheduleBlocked"}', value: 1 }]
