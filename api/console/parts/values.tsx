// Small values that read the same on every page: states, times, commits and links.
import type { ComponentChildren } from "preact";
import type { TaskSummary } from "#shared/schemas/replies";
import { manualStepsLeft } from "#shared/task/view/manual-steps";
import { taskAddress } from "../browser/address.ts";
import { useNow } from "../browser/use-now.ts";
import { ago, duration, type State, stateText, toneOf } from "../format.ts";

export function Badge({ state }: { state: State }) {
  return (
    <span class="badge" data-tone={toneOf(state)}>
      {stateText(state)}
    </span>
  );
}

/** The API says `succeeded` of a plan whose apply has not been started, but a person would not. */
export function TaskBadge({ task }: { task: TaskSummary }) {
  if (task.state !== "succeeded" || manualStepsLeft(task).length === 0) return <Badge state={task.state} />;
  return (
    <span class="badge" data-tone="busy">
      ○ manual step left
    </span>
  );
}

export function Ago({ time }: { time: string }) {
  return (
    <time dateTime={time} title={new Date(time).toLocaleString()}>
      {ago(useNow() - Date.parse(time))}
    </time>
  );
}

/** With no end, it counts up. */
export function Duration({ start, end }: { start: string; end: string | null }) {
  const now = useNow();
  return <>{duration((end === null ? now : Date.parse(end)) - Date.parse(start))}</>;
}

/** Shown short, but copied whole, since the form and the API need all of it. */
export function Commit({ sha }: { sha: string }) {
  const short = sha.slice(0, 12);
  function copyWhole(event: ClipboardEvent) {
    if (getSelection()?.toString().trim() !== short) return;
    event.clipboardData?.setData("text/plain", sha);
    event.preventDefault();
  }
  return (
    <code title={sha} onCopy={copyWhole}>
      {short}
    </code>
  );
}

/** The address may come from a workflow, so only a web address becomes a link. */
export function ExternalLink({ url, children }: { url: string | null; children: ComponentChildren }) {
  if (url === null || !/^https?:\/\//.test(url)) return <>{children}</>;
  return (
    <a href={url} rel="noreferrer">
      {children}
    </a>
  );
}

export function TaskLink(props: { id: string; mayOpen: boolean; children: ComponentChildren }) {
  return props.mayOpen ? <a href={taskAddress(props.id)}>{props.children}</a> : <>{props.children}</>;
}
