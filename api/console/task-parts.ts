import type { AttemptView, EventView, RunJobs, StepView, TaskView } from "#shared/schemas/replies";
import { card, type Child, h, link } from "./dom.ts";
import { badge, between, commit, plainWords, requesterOf, subjectOf, toneOf } from "./format.ts";
import { jobsPart } from "./jobs-part.ts";

const MATCHED = {
  dispatch: "named by GitHub",
  callback: "reported by the workflow",
  marker: "found by its marker",
  time_window: "inferred from its time",
  watch: "watched, not started",
  request: "named in a retry",
};

export function stepPart(step: StepView, button: Child, running: RunJobs | undefined): HTMLElement {
  const taken = new Map(Object.entries(step.attempts.at(-1)?.resolved_inputs ?? {}));
  const inputs = Object.entries(step.inputs).map(
    ([name, value]) =>
      `${name}: ${typeof value === "string" ? value : `${taken.get(name) ?? "…"} (from ${value.from})`}`,
  );
  const gate = step.when === "auto" ? "" : ` · when ${step.when}`;
  return h(
    "div",
    { class: "step" },
    h(
      "div",
      { class: "row" },
      h("h3", {}, step.name),
      badge(step.state),
      h(
        "span",
        { class: "muted" },
        subjectOf(step),
        step.ref && ` @ ${step.ref}`,
        step.sha && " · ",
        step.sha && commit(step.sha),
        gate,
      ),
      button,
    ),
    step.waiting_for !== null && h("p", { class: "muted" }, `Waiting for ${step.waiting_for}.`),
    inputs.length > 0 && h("pre", {}, inputs.join("\n")),
    ...step.attempts.map((attempt) => attemptPart(attempt, running)).reverse(),
  );
}

function attemptPart(
  {
    number,
    run_id,
    run_url,
    matched_by,
    outcome,
    conclusion,
    status,
    message,
    failed_jobs,
    started_at,
    completed_at,
  }: AttemptView,
  running: RunJobs | undefined,
): HTMLElement {
  const took = started_at && between(started_at, completed_at);
  const how = [plainWords(conclusion ?? outcome ?? status ?? ""), took, matched_by && MATCHED[matched_by]]
    .filter(Boolean)
    .join(", ");
  return h(
    "div",
    { class: "attempt", "data-tone": toneOf(outcome ?? "running") },
    h(
      "p",
      {},
      `Attempt ${number}`,
      run_id && " · ",
      run_id && link(run_url, `run ${run_id}`),
      how && h("span", { class: "muted" }, ` · ${how}`),
    ),
    message !== null && failed_jobs.length === 0 && h("p", { class: "muted" }, message),
    ...(outcome === null && running?.run_id === run_id ? jobsPart(running) : []),
    ...failed_jobs.flatMap(({ name, url, failed_steps, log_tail, annotations }) => [
      h(
        "p",
        {},
        "Job ",
        link(url, name),
        " failed",
        failed_steps.length > 0 && ` at “${failed_steps.join("”, “")}”`,
      ),
      log_tail.length > 0 && h("pre", {}, log_tail.join("\n")),
      ...annotations
        .filter((annotation) => !log_tail.includes(`Error: ${annotation.split("\n")[0] ?? ""}`))
        .map((annotation) => h("p", { class: "muted" }, annotation)),
    ]),
  );
}

export function pullRequestPart({ pull_request: pull, approval }: TaskView): Child {
  if (!pull) return null;
  const state = pull.merged ? "merged" : pull.open ? "open" : "closed";
  const approvers = approval?.approvers.join(", ") ?? "";
  const unapproved = approvers
    ? `Changes are requested, despite approval by ${approvers}.`
    : "Not approved at this commit.";
  return card(
    "Pull request",
    h(
      "p",
      {},
      link(pull.url, `#${pull.number}`),
      ` is ${state} at `,
      h("code", {}, pull.head_sha.slice(0, 7)),
      ". ",
      approval?.approved ? `Approved by ${approvers}.` : unapproved,
    ),
  );
}

export function resultParts({ actions, outputs, applied_count, dry_run }: TaskView): Child[] {
  const pairs = (fields: object) =>
    Object.entries(fields).map(
      ([name, value]) => `${name}: ${typeof value === "string" ? value : JSON.stringify(value)}`,
    );
  return [
    actions.length > 0 &&
      card(
        dry_run ? "Would do" : `Actions (${applied_count} applied)`,
        ...actions.map((action) => h("pre", {}, pairs(action).join("  ·  "))),
      ),
    Object.keys(outputs).length > 0 && card("Outputs", h("pre", {}, pairs(outputs).join("\n"))),
  ];
}

export function eventsPart(title: string, events: EventView[]): Child {
  const entry = ({ at, step, message, by, requester }: EventView) =>
    h(
      "li",
      {},
      h("time", { datetime: at, title: at }, new Date(at).toLocaleTimeString()),
      h("span", {}, step !== null && h("b", {}, `${step} `), plainWords(message)),
      h("span", { class: "muted" }, requester ? requesterOf(requester) : by),
    );
  return (
    events.length > 0 &&
    card(title, h("ol", { class: "timeline", reversed: true }, ...events.map(entry).reverse()))
  );
}
