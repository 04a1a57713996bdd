import type { StepView, TaskView } from "#shared/schemas/replies";
import { h } from "./dom.ts";

const LOOKS: Partial<Record<StepView["state"], [tone: string, mark: string]>> = {
  succeeded: ["good", "✓"],
  failed: ["bad", "✕"],
  timed_out: ["bad", "✕"],
  cancelled: ["bad", "✕"],
  skipped: ["quiet", "–"],
  idle: ["quiet", "○"],
};

export const toneOf = (state: StepView["state"]) => LOOKS[state]?.[0] ?? "busy";

/** A mark as well as a colour, for those who cannot tell the colours apart. */
export const stateText = (state: StepView["state"]) =>
  `${LOOKS[state]?.[1] ?? "●"} ${state.replace("_", " ")}`;

export const badge = (state: StepView["state"]) =>
  h("span", { class: "badge", "data-tone": toneOf(state) }, stateText(state));

export function subjectOf({ repository, workflow, name }: StepView): string {
  return repository === null ? `Slack user groups of ${name}` : `${repository} · ${workflow ?? ""}`;
}

export function titleOf({ title: given, steps, dry_run }: TaskView): string {
  const [first] = steps;
  const names =
    steps
      .slice(0, 5)
      .map(({ name }) => name)
      .join(", ") + (steps.length > 5 ? ` and ${steps.length - 5} more` : "");
  const title = given ?? (first && steps.length === 1 ? subjectOf(first) : `Pipeline: ${names}`);
  return dry_run ? `${title} (dry run)` : title;
}

export function requesterOf({ name, repository, actor }: TaskView["requester"]): string {
  const details = [actor, repository].filter(Boolean).join(" in ");
  return details ? `${name} (${details})` : name;
}

export function ago(time: string): string {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

export const localTime = (time: string): string =>
  new Date(time).toLocaleString(undefined, {
    year: "numeric",
    month: "short",
    day: "numeric",
    hour: "numeric",
    minute: "2-digit",
    timeZoneName: "short",
  });

export const timeOf = (time: string) =>
  h("time", { datetime: time, title: new Date(time).toLocaleString() }, ago(time));

export const commit = (sha: string) => h("code", { title: sha }, sha.slice(0, 12));

export function span(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  if (hours > 0) return `${hours} h ${minutes} min`;
  return minutes > 0 ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}

export const between = (start: string, end: string | null): string =>
  span((end === null ? Date.now() : Date.parse(end)) - Date.parse(start));

const PLAIN_WORDS: Record<string, string> = {
  in_progress: "running",
  timed_out: "a timeout",
  startup_failure: "a failure to start",
  action_required: "a wait for approval",
};

/** GitHub's own words, where a sentence or an earlier release's event has them. */
export const plainWords = (text: string): string =>
  text.replace(/\b[a-z]+_[a-z]+\b/g, (word) => PLAIN_WORDS[word] ?? word);
