import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import type { StepView, TaskView } from "#shared/schemas/replies";
import type { CallerView } from "#shared/schemas/service-replies";
import { awaitsManualStart } from "#shared/task/view/manual-steps";
import { inWords } from "../../format.ts";
import { ActionButton, ActionResult, done, type Result, useActions, warning } from "../../parts/action.tsx";
import { post, request } from "../../service/requests.ts";
import { canFillForm } from "../run/draft.ts";
import { useNewRound } from "./new-round.tsx";

interface Props {
  task: TaskView;
  caller: CallerView;
  refresh: () => void;
  /** The heading, which shares a row with the buttons. */
  children: ComponentChildren;
  byline: ComponentChildren;
}

export function TaskActions({ task, caller, refresh, children, byline }: Props) {
  const actions = useActions(refresh);
  const round = useNewRound(task, actions);
  const [offersRepair, setOffersRepair] = useState(false);

  async function sync(): Promise<Result> {
    const { status } = await request("POST", `/tasks/${task.id}/sync`);
    setOffersRepair(status === 200);
    return status === 200
      ? done("Synced.")
      : warning("Not synced: no worker finished reading GitHub in time. The workers or GitHub may be down.");
  }

  const isForce = task.can_cancel === "force";
  return (
    <div>
      <div class="row">
        {children}
        <div class="row push">
          <BackToForm task={task} caller={caller} />
          {task.steps.some((step) => isRetried(task, step)) && (
            <ActionButton actions={actions} label="Retry" act={() => round.retry()} primary />
          )}
          {task.can_cancel !== null && (
            <ActionButton
              actions={actions}
              label={isForce ? "Force cancel" : "Cancel"}
              question={
                isForce
                  ? "Stop its runs at once, even their clean-up jobs?"
                  : "Cancel this task and its runs?"
              }
              act={() => cancel(task, isForce)}
            />
          )}
          <ActionButton actions={actions} label="Sync" act={sync} />
        </div>
      </div>
      {byline}
      <ActionResult of={actions}>
        {round.followUp}
        {offersRepair && (
          <div class="row outcome">
            <span class="muted">
              A repair also searches for missing runs, reads the pull request again, and retries follow-up
              steps that GitHub refused.
            </span>
            <ActionButton actions={actions} label="Repair" act={round.repair} />
          </div>
        )}
      </ActionResult>
    </div>
  );
}

/** Whether a plain retry would start it. A cancelled manual step has its own button. */
const isRetried = ({ dry_run }: TaskView, step: StepView): boolean =>
  ["failed", "timed_out", "cancelled"].includes(step.state) && (dry_run || !awaitsManualStart(step));

async function cancel(before: TaskView, force: boolean): Promise<Result> {
  const after = await post<TaskView>(`/tasks/${before.id}/cancel`, { force });
  const cancelledIn = ({ steps }: TaskView) => steps.filter(({ state }) => state === "cancelled").length;
  // A plain cancel leaves a forced one on offer for as long as a run is going. A forced one leaves nothing.
  const runIsLeft = after.can_cancel !== null || (force && before.status !== "pending");
  if (after.status === "pending") return done("Asked to cancel. The task ends when its runs have stopped.");
  if (runIsLeft) return done("The task has ended. Any run that it left is asked to stop.");
  if (cancelledIn(after) > cancelledIn(before)) return done("Cancelled.");
  return warning(`No step was cancelled: the task had already ended (${inWords(after.state)}).`);
}

/** It only opens the form, so that the real run is seen before it is sent. */
function BackToForm({ task, caller }: Pick<Props, "task" | "caller">) {
  const isReady = task.status === "success";
  if (!canFillForm(task) || (isReady && caller.dry_run_only)) return null;
  return (
    <button
      type="button"
      class={isReady ? "primary" : undefined}
      onClick={() => (location.hash = `#/run?from=${task.id}`)}
    >
      {isReady ? "Run for real" : "Back to the form"}
    </button>
  );
}
