// What has been typed into the form. It belongs to the form's entry in the browser's history, so it is there again
// after Back, a reload or a new log-in, while a newly opened form is empty. A TOTP code is never part of it.
import { useState } from "preact/hooks";
import type { TaskView } from "#shared/schemas/replies";
import type { TargetView } from "#shared/schemas/service-replies";
import { newId, tabStorage } from "../../browser/tab-storage.ts";
import { type Inputs, NO_INPUTS } from "./input-values.ts";

export interface Draft {
  /** Empty for a workflow that is no target's. */
  target: string;
  repository: string;
  workflow: string;
  ref: string;
  sha: string;
  title: string;
  resultArtifact: string;
  dryRun: boolean;
  inputs: Inputs;
}

export const emptyDraft = (target: string): Draft => ({
  ...{ target, repository: "", workflow: "", ref: "", sha: "", title: "", resultArtifact: "" },
  dryRun: false,
  inputs: NO_INPUTS,
});

export function useDraft(initial: () => Draft): [Draft, (changes: Partial<Draft>) => void] {
  const [id] = useState(() => draftIdInHistory() ?? newId());
  const [draft, setDraft] = useState(() => (tabStorage.get(`draft ${id}`) as Draft | null) ?? initial());
  function change(changes: Partial<Draft>) {
    // Only the id goes in the history, since browsers limit how often that may be written.
    if (draftIdInHistory() !== id) history.replaceState({ draftId: id }, "");
    const next = { ...draft, ...changes };
    tabStorage.set(`draft ${id}`, next);
    setDraft(next);
  }
  return [draft, change];
}

const draftIdInHistory = () => (history.state as { draftId?: string } | null)?.draftId;

export function rememberDryRun(taskId: string, draft: Draft): void {
  tabStorage.set(`dry run ${taskId}`, draft);
}

const rememberedDryRun = (taskId: string) => tabStorage.get(`dry run ${taskId}`) as Draft | null;

/** The form can ask for one workflow, with no gate. Of a dry run made elsewhere, only its plan shows that it is one. */
export function canFillForm(task: TaskView): boolean {
  if (!task.dry_run || task.status === "pending") return false;
  if (rememberedDryRun(task.id)) return true;
  const [step, ...others] = task.steps;
  return (
    task.status === "success" &&
    others.length === 0 &&
    step?.when === "auto" &&
    step.repository !== null &&
    Object.values(step.inputs).every((value) => typeof value === "string") &&
    !task.actions.some(
      ({ action_type, sha }) => action_type === "watch_run" || (sha && typeof sha !== "string"),
    )
  );
}

/** The real run that follows a dry run, or another dry run if that one failed. */
export function draftAfter(task: TaskView, targets: TargetView[]): Draft {
  return {
    ...(rememberedDryRun(task.id) ?? draftFromTask(task, targets)),
    dryRun: task.status !== "success",
  };
}

function draftFromTask({ title, steps: [step] }: TaskView, targets: TargetView[]): Draft {
  const target = targets.find(({ name }) => name === step?.target);
  // A task shows the branch that it ran on, even if its target lets no request name one.
  const takesRef = !target || target.ref !== null || target.refs.length > 0;
  // A task's inputs include those that its target fixes.
  const isCallers = (name: string) =>
    name !== target?.dry_run_input &&
    (target?.declared_inputs?.some((input) => input.name.toLowerCase() === name.toLowerCase()) ?? true);
  const values = Object.entries(step?.inputs ?? {}).flatMap(([name, value]) =>
    typeof value === "string" && isCallers(name) ? { name, value, isTyped: true } : [],
  );
  return {
    ...emptyDraft(step?.target ?? ""),
    ...(step?.target === null && { repository: step.repository ?? "", workflow: step.workflow ?? "" }),
    ref: takesRef ? (step?.ref ?? "") : "",
    sha: step?.sha ?? "",
    title: title ?? "",
    inputs: { values, lines: null },
  };
}
