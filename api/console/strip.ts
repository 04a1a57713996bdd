import type { ServiceStatus } from "#shared/schemas/service-replies";
import { h, redraw } from "./dom.ts";
import { ago } from "./format.ts";
import { ask, keepFresh } from "./service.ts";

const item = (label: string, value: string | number, bad = false) =>
  h("span", { class: bad ? "bad" : undefined }, `${label} `, h("b", {}, String(value)));

export function showStrip(strip: HTMLElement, signal: AbortSignal): void {
  void keepFresh(signal, async () => {
    try {
      redraw(strip, ...itemsOf(await ask<ServiceStatus>("GET", "/status")));
    } catch (error) {
      redraw(strip, item("Status", (error as Error).message, true));
    }
  });
}

function itemsOf({
  workers,
  pending_tasks,
  queues,
  github_budgets,
  last_webhook_at,
  dispatch_enabled,
}: ServiceStatus) {
  const paused = github_budgets.find(({ paused_until }) => paused_until !== null)?.paused_until;
  const [tightest] = [...github_budgets].sort((a, b) => a.remaining / a.limit - b.remaining / b.limit);
  const budget = tightest ? `${tightest.remaining} of ${tightest.limit}` : "unknown";
  return [
    item("Workers", workers, workers === 0),
    item("Pending tasks", pending_tasks),
    item(
      "Queued jobs",
      queues.reduce((sum, { waiting }) => sum + waiting, 0),
    ),
    item(
      "GitHub budget",
      paused ? `paused until ${new Date(paused).toLocaleTimeString()}` : budget,
      Boolean(paused),
    ),
    item("Last webhook", last_webhook_at === null ? "never" : ago(last_webhook_at)),
    !dispatch_enabled && item("Dispatching", "off", true),
  ];
}
