import type { StepView, TaskSummary, TaskView } from "#shared/schemas/replies";

export type State = StepView["state"];

const LOOKS: Partial<Record<State, [tone: string, mark: string]>> = {
  succeeded: ["good", "✓"],
  failed: ["bad", "✕"],
  timed_out: ["bad", "✕"],
  cancelled: ["quiet", "⊘"],
  skipped: ["quiet", "–"],
  idle: ["quiet", "○"],
};

export const toneOf = (state: State) => LOOKS[state]?.[0] ?? "busy";

const GITHUB_WORDS = new Map([
  ["in_progress", "running"],
  ["startup_failure", "failed to start"],
  ["action_required", "waiting for approval"],
]);

/** For one state or conclusion, ours or GitHub's. Never give it a sentence, which may hold a user's words. */
export const inWords = (state: string): string => GITHUB_WORDS.get(state) ?? state.replaceAll("_", " ");

/** A mark as well as a colour, for those who cannot tell the colours apart. */
export const stateText = (state: State) => `${LOOKS[state]?.[1] ?? "●"} ${inWords(state)}`;

export function subjectOf({ repository, workflow, name }: TaskSummary["steps"][number]): string {
  return repository === null ? `Slack user groups of ${name}` : `${repository} · ${workflow ?? ""}`;
}

export const someOf = (names: string[]): string =>
  names.slice(0, 5).join(", ") + (names.length > 5 ? ` and ${names.length - 5} more` : "");

/** Marks the cut, so that part of a value is not taken for all of it. */
export const shortened = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}…` : text;

export function titleOf({ title: given, steps, dry_run }: TaskSummary): string {
  const [first] = steps;
  const names = someOf(steps.map(({ name }) => name));
  const title = given ?? (first && steps.length === 1 ? subjectOf(first) : `Pipeline: ${names}`);
  return dry_run ? `${title} (dry run)` : title;
}

export function requesterOf({ name, repository, actor }: TaskView["requester"]): string {
  const details = [actor, repository].filter(Boolean).join(" in ");
  return details ? `${name} (${details})` : name;
}

export function ago(ms: number): string {
  const minutes = Math.floor(ms / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  if (hours > 0) return `${hours} h ${minutes} min`;
  return minutes > 0 ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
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

export const timeOfDay = (time: string | number): string => new Date(time).toLocaleTimeString();

/** Null for today, which a time of day alone is taken to mean. */
export function dayUnlessToday(time: string): string | null {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return null;
  return date.toLocaleDateString(undefined, { month: "short", day: "numeric" });
}
