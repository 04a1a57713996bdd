import type { ComponentChildren } from "preact";
import type { ServiceStatus } from "#shared/schemas/service-replies";
import { timeOfDay } from "../format.ts";
import { get } from "../service/requests.ts";
import { useData } from "../service/use-data.ts";
import { useStaleAge } from "./freshness.tsx";
import { Ago } from "./values.tsx";

export function StatusStrip() {
  const status = useData("status", (signal) => get<ServiceStatus>("/status", signal));
  const age = useStaleAge(status);
  const problem = [status.error?.message, age !== null && `Last read ${age}.`].filter(Boolean).join(" ");
  return (
    <section id="strip" aria-label="Service status">
      {problem ? (
        <Item label="Status" bad>
          {problem}
        </Item>
      ) : status.data ? (
        <Items status={status.data} />
      ) : (
        <Item label="Status">…</Item>
      )}
    </section>
  );
}

function Items({ status }: { status: ServiceStatus }) {
  const { workers, pending_tasks, queues, github_budgets, last_webhook_at, dispatch_enabled } = status;
  const pausedUntil = github_budgets.find(({ paused_until }) => paused_until !== null)?.paused_until;
  const [tightest] = [...github_budgets].sort((a, b) => a.remaining / a.limit - b.remaining / b.limit);
  const budget = tightest ? `${tightest.remaining} of ${tightest.limit}` : "unknown";
  return (
    <>
      <Item label="Workers" bad={workers === 0}>
        {workers}
      </Item>
      <Item label="Pending tasks">{pending_tasks}</Item>
      <Item label="Queued jobs">{queues.reduce((sum, { waiting }) => sum + waiting, 0)}</Item>
      <Item label="GitHub budget" bad={Boolean(pausedUntil)}>
        {pausedUntil ? `paused until ${timeOfDay(pausedUntil)}` : budget}
      </Item>
      <Item label="Last webhook">{last_webhook_at === null ? "never" : <Ago time={last_webhook_at} />}</Item>
      {!dispatch_enabled && (
        <Item label="Dispatching" bad>
          off
        </Item>
      )}
      {status.warnings.map((warning) => (
        <span key={warning} class="bad">
          {warning}
        </span>
      ))}
    </>
  );
}

function Item({
  label,
  bad = false,
  children,
}: {
  label: string;
  bad?: boolean;
  children: ComponentChildren;
}) {
  return (
    <span class={bad ? "bad" : undefined}>
      {label} <b>{children}</b>
    </span>
  );
}
