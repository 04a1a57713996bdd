import type { Request, Response } from "express";
import { AggregatorRegistry, Counter, Gauge, Registry } from "prom-client";
import { overlapping } from "#shared/schedules/start-task";
import { readSchedule } from "#shared/schedules/state";
import type { Api } from "../context.ts";
import { readFleet } from "../fleet.ts";
import { sendText } from "../http/send.ts";

interface Metric {
  values: { labels: object }[];
}

/** This process's metrics, every live worker's, and the installation's. Workers need no address of their own. */
export async function getMetrics(api: Api, request: Request, response: Response): Promise<void> {
  await api.callers.identifyOperator(request);
  const fleet = await readFleet(api);
  // Kept apart by a label: summed, they would seem to reset whenever a worker left.
  const from = (process: string, metrics: unknown[]) =>
    (metrics as Metric[]).map((metric) => ({
      ...metric,
      values: metric.values.map((value) => ({ ...value, labels: { ...value.labels, process } })),
    }));

  const merged = AggregatorRegistry.aggregate([
    from("api", await api.registry.getMetricsAsJSON()),
    ...[...fleet.workers].map(([id, { metrics }]) => from(`worker-${id}`, metrics)),
    await fleetRegistry(fleet, api.health.trouble === null).getMetricsAsJSON(),
    await (await scheduleRegistry(api)).getMetricsAsJSON(),
  ]);
  sendText(response, 200, await merged.metrics(), merged.contentType);
}

async function scheduleRegistry(api: Api): Promise<Registry> {
  const registry = new Registry();
  const lapsed = new Counter({
    name: "runwait_schedule_lapsed_slots_total",
    help: "Slots that started no task: skipped on purpose, or missed.",
    labelNames: ["schedule", "how"],
    registers: [registry],
  });
  const blocked = new Gauge({
    name: "runwait_schedule_blocked_seconds",
    help: "How long slots have been skipped because the schedule's last task is still going.",
    labelNames: ["schedule"],
    registers: [registry],
  });
  for (const [schedule, definition] of api.policy.schedules) {
    const { state } = await readSchedule(api.db, schedule);
    const since =
      state.blockedSince && !state.paused && (await overlapping(api, definition, state))
        ? state.blockedSince
        : null;
    blocked.set({ schedule }, since === null ? 0 : (Date.now() - since) / 1000);
    for (const how of ["skipped", "missed"] as const) lapsed.inc({ schedule, how }, state[how]);
  }
  return registry;
}

function fleetRegistry(
  { workers, pending, undelivered, queues, budgets, webhookAt }: Awaited<ReturnType<typeof readFleet>>,
  redisIsUsable: boolean,
): Registry {
  const registry = new Registry();
  const gauge = (name: string, help: string, labelNames: string[] = []) =>
    new Gauge({ name: `runwait_${name}`, help, labelNames, registers: [registry] });

  gauge("workers", "Workers that sent a heartbeat in the last 15 s.").set(workers.size);
  gauge("redis_usable", "0 while Redis answers this API, but refuses what work needs.").set(
    Number(redisIsUsable),
  );
  gauge("notifications_failing", "Deliveries that have failed, and will be tried again.").set(undelivered);
  gauge("tasks_pending", "Tasks that have not finished.").set(pending);
  gauge("last_webhook_timestamp_seconds", "When a webhook last arrived; 0 if never.").set(
    (webhookAt ?? 0) / 1000,
  );

  const depth = gauge("queue_jobs", "Jobs in each queue.", ["queue", "state"]);
  const age = gauge("queue_oldest_waiting_seconds", "The longest wait among each queue's next jobs.", [
    "queue",
  ]);
  for (const { name: queue, oldest_waiting_seconds, ...counts } of queues) {
    for (const state of ["waiting", "active", "delayed", "failed"] as const)
      depth.set({ queue, state }, counts[state]);
    age.set({ queue }, oldest_waiting_seconds);
  }

  const remaining = gauge("github_budget_remaining", "Calls left in this hour.", ["credential"]);
  const limit = gauge("github_budget_limit", "Calls allowed in an hour.", ["credential"]);
  const paused = gauge("github_paused", "1 while GitHub's rate limit holds a credential.", ["credential"]);
  for (const { credential, ...budget } of budgets) {
    remaining.set({ credential }, budget.remaining);
    limit.set({ credential }, budget.limit);
    paused.set({ credential }, Number(budget.pausedUntil > Date.now()));
  }
  return registry;
}
