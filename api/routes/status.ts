import type { Request, Response } from "express";
import { isAllowed } from "#shared/admission/permissions";
import type { ServiceStatus } from "#shared/schemas/service-replies";
import { skewWarning } from "#shared/store/connection/clock";
import { publicCause } from "#shared/store/connection/outages";
import { readBlockWarnings } from "#shared/store/github-budget";
import { skewWarningsOf } from "#shared/store/heartbeats";
import { isoTime } from "#shared/task/view/summary";
import type { Api } from "../context.ts";
import { readFleet } from "../fleet.ts";
import { Problem } from "../http/problem.ts";
import { sendJson } from "../http/send.ts";
import { pauseWarning } from "../obstacles.ts";
import { shuttingDown } from "../waiting/wait.ts";

export function getHealth(_api: Api, _request: Request, response: Response): void {
  sendJson(response, 200, { status: "ok" });
}

export async function getReadiness(api: Api, _request: Request, response: Response): Promise<void> {
  if (api.hub.closing) throw shuttingDown();
  const trouble = await api.health.check();
  if (trouble) throw new Problem(503, "store_unavailable", publicCause(trouble));
  sendJson(response, 200, { status: "ready" });
}

export async function getStatus(api: Api, request: Request, response: Response): Promise<void> {
  const caller = await api.callers.identifyOperator(request);
  const { workers, pending, queues, budgets, webhookAt } = await readFleet(api);
  const status: ServiceStatus = {
    caller: caller.name,
    workers: workers.size,
    pending_tasks: pending,
    dispatch_enabled: api.settings.dispatchEnabled,
    warnings: [
      queues.filter(({ paused }) => paused).map(({ name }) => pauseWarning(name)),
      skewWarning("this API", api.clock.skewMs) ?? [],
      skewWarningsOf(workers),
      await readBlockWarnings(
        api.db,
        budgets.map(({ credential }) => credential),
      ),
    ].flat(),
    queues,
    github_budgets: budgets.map(({ credential, limit, remaining, resetsAt, pausedUntil }) => ({
      credential,
      limit,
      remaining,
      resets_at: isoTime(resetsAt),
      paused_until: pausedUntil > Date.now() ? isoTime(pausedUntil) : null,
    })),
    last_webhook_at: webhookAt === null ? null : isoTime(webhookAt),
    targets: [...api.policy.targets]
      .filter(([name]) => isAllowed(caller, name))
      .map(([name, { repository, workflow, ref, require_totp = false }]) => ({
        name,
        repository,
        workflow,
        ref: ref ?? null,
        require_totp: require_totp && !caller.admin,
      })),
  };
  sendJson(response, 200, status);
}
