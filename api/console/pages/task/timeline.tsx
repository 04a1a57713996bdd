import type { EventView, TaskView } from "#shared/schemas/replies";
import { manualStepsLeft } from "#shared/task/view/manual-steps";
import { dayUnlessToday, requesterOf, someOf, timeOfDay } from "../../format.ts";
import { Card } from "../../parts/layout.tsx";

export function Timeline({ title, task, events }: { title: string; task: TaskView; events: EventView[] }) {
  if (events.length === 0) return null;
  const endings = endingsOfRounds(task, events);
  return (
    <Card title={title}>
      <ol class="timeline" reversed>
        {events.toReversed().map((event) => (
          <li key={event.id}>
            <time dateTime={event.at} title={event.at}>
              <div>{dayUnlessToday(event.at)}</div>
              {timeOfDay(event.at)}
            </time>
            <span>
              {event.step !== null && <b>{event.step} </b>}
              {endings.get(event.id) ?? messageOf(event)}
            </span>
            <span class="muted">{event.requester ? requesterOf(event.requester) : event.by}</span>
          </li>
        ))}
      </ol>
    </Card>
  );
}

/**
 * A round's last event says only whether the task succeeded or failed. The steps' own events tell a cancel and a
 * timeout from a failure. This gives the better sentence, by event id, for the rounds that have one.
 */
function endingsOfRounds(task: TaskView, events: EventView[]): Map<number, string> {
  const outcomes = new Map<string | null, string>();
  const endings = new Map<number, string>();
  for (const { id, type, step, message } of events) {
    const outcome = /^(?:attempt|step)\.(succeeded|failed|timed_out|cancelled)$/.exec(type)?.[1];
    if (outcome) outcomes.set(step, outcome);
    if (type !== "task.finished" || message !== "The task failed.") continue;
    const ofSteps = [...outcomes.values()];
    if (ofSteps.includes("failed")) continue;
    if (ofSteps.includes("timed_out")) endings.set(id, "The task timed out.");
    else if (ofSteps.includes("cancelled")) endings.set(id, "The task was cancelled.");
  }

  const last = events.findLast(({ type }) => type === "task.finished");
  const left = task.state === "succeeded" ? manualStepsLeft(task) : [];
  if (last && left.length > 0)
    endings.set(last.id, `Its steps so far succeeded. It waits for a manual start of ${someOf(left)}.`);
  return endings;
}

const GITHUB_WORDS = new Map([
  ["in_progress", "running"],
  ["timed_out", "a timeout"],
  ["startup_failure", "a failure to start"],
  ["action_required", "a wait for approval"],
]);

// Only the place where the service puts GitHub's word. The rest of a message may hold names that users chose.
const GITHUB_WORD =
  /^(The run is |(?:The run|Run \d+, which no verdict waited for,|Run \d+ was approved, and) ended with )(\w+)/;

function messageOf({ type, message }: EventView): string {
  if (type === "run.reported") return message;
  return message.replace(
    GITHUB_WORD,
    (_, before: string, word: string) => before + (GITHUB_WORDS.get(word) ?? word),
  );
}
