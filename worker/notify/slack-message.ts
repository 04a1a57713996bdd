import { consoleUrlOf, type Settings } from "#shared/config/settings";
import type { TaskView } from "#shared/schemas/replies";
import type { Notification } from "#shared/task/state/task";

const MOST_STEPS = 15;
// Slack refuses a section of more than 3,000 characters.
const SECTION_CHARACTERS = 2500;

const escape = (text: string) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** Users' text goes only into `plain_text`, where Slack finds no mentions, links or formatting. */
function plainSection(lines: string[]): object[] {
  const shown = lines.filter((line) => line.trim() !== "").join("\n");
  // A cut must split neither an entity nor a surrogate pair.
  const text = escape(shown.trim())
    .slice(0, SECTION_CHARACTERS)
    .replace(/&\w*$|\p{Cs}/gu, "");
  // Slack refuses the whole message for one block without text.
  return text === "" ? [] : [{ type: "section", text: { type: "plain_text", emoji: false, text } }];
}

/** A body is kept as it was made, which may have been by a release that lacked these. */
type Added = "warnings" | "title" | "requester";
type AsClaimed = Omit<TaskView, Added> & Partial<Pick<TaskView, Added>>;

export function slackMessage(type: Notification["type"], payload: unknown, settings: Settings): object {
  const task = (payload as { data: AsClaimed }).data;
  const [first] = task.steps;
  const what = task.steps.length > 1 ? `Pipeline of ${task.steps.length} steps` : first && subjectOf(first);
  const outcome = `${what ?? ""} ${type === "task.failed" ? "failed" : "succeeded"}`;
  const headline = `${task.dry_run ? "Dry run: " : ""}${task.title ? `${task.title}: ` : ""}${outcome}`;
  const from = [task.requester?.actor, task.requester?.repository].filter(Boolean).join(" in ");

  const steps = task.steps
    .slice(0, MOST_STEPS)
    .map((step) => `${step.name}: ${step.state} (${subjectOf(step)})`);
  const runLinks = task.steps.slice(0, MOST_STEPS).flatMap(({ attempts }) => {
    const { run_url, run_id } = attempts.at(-1) ?? {};
    return run_url ? [`<${escape(run_url)}|run ${run_id ?? ""}>`] : [];
  });
  const consoleUrl = consoleUrlOf(settings, task.id);
  if (consoleUrl !== null) runLinks.unshift(`<${escape(consoleUrl)}|Open in Runwait>`);
  while (runLinks.join(" · ").length > SECTION_CHARACTERS) runLinks.pop();
  return {
    text: escape(headline),
    mrkdwn: false,
    unfurl_links: false,
    blocks: [
      ...plainSection([headline]),
      ...plainSection(task.steps.length > 1 ? steps : []),
      ...plainSection(task.errors ?? []),
      ...plainSection((task.warnings ?? []).map((warning) => `Warning: ${warning}`)),
      {
        type: "context",
        elements: [
          ...(runLinks.length > 0 ? [{ type: "mrkdwn", verbatim: true, text: runLinks.join(" · ") }] : []),
          {
            type: "plain_text",
            text: `Task ${task.id}, round ${task.round}, requested by ${task.requested_by}${from && ` (${escape(from)})`}`,
          },
        ],
      },
    ],
  };
}

function subjectOf({ repository, workflow, name }: TaskView["steps"][number]): string {
  return repository === null ? `Slack user groups of ${name}` : `${workflow ?? ""} in ${repository}`;
}
