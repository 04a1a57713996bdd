import type { Request, Response } from "express";
import { refusalToRun } from "#shared/admission/permissions";
import { planTask } from "#shared/admission/plan-task";
import { readTaskRequest } from "#shared/admission/task-request";
import { requesterOf } from "#shared/queues/shares";
import type { RunJobs } from "#shared/schemas/replies";
import { InputsQuery } from "#shared/schemas/requests";
import type { WorkflowInputs } from "#shared/schemas/service-replies";
import { validator } from "#shared/schemas/validator";
import { readOnDemand } from "#shared/store/on-demand-reads";
import { MARKER_INPUT } from "#shared/task/state/ids";
import { attemptsOf, locationOf, runUrlOf } from "#shared/task/state/lookups";
import { isoTimeOrNull } from "#shared/task/view/summary";
import type { Api } from "../context.ts";
import { sendJson } from "../http/send.ts";
import { admitted } from "./admit.ts";
import { requestRead } from "./request-read.ts";
import { visibleTask } from "./visible-task.ts";

const validateInputsQuery = validator(InputsQuery);

export async function getJobs(api: Api, request: Request, response: Response): Promise<void> {
  const { task } = await visibleTask(api, request);
  const runs = attemptsOf(task).flatMap(({ step, attempt }) => {
    const [{ run, phase }, location] = [attempt, locationOf(attempt)];
    return run && location && phase === "tracking"
      ? { step, attempt, run, repository: location.repository }
      : [];
  });
  const shown = runs.map(async ({ step, attempt, run, repository }): Promise<RunJobs> => {
    const which = { repository, runId: run.id, attempt: run.start };
    const name = Object.values(which).join(" ");
    const job = { kind: "jobs", name, requester: requesterOf(task), ...which } as const;
    const lastRead = await requestRead(api, job, api.settings.pollMs, () =>
      readOnDemand(api.db, "jobs", name),
    );
    return {
      step: step.name,
      run_id: run.id,
      run_attempt: which.attempt,
      run_url: runUrlOf(attempt),
      read_at: isoTimeOrNull(lastRead?.read?.at),
      problem: lastRead?.problem ?? null,
      jobs: lastRead?.read?.value ?? [],
    };
  });
  sendJson(response, 200, { runs: await Promise.all(shown) });
}

/** For whoever may make a dry run of that workflow, which would show as much. */
export async function getWorkflowInputs(api: Api, request: Request, response: Response): Promise<void> {
  const caller = await api.callers.identify(request);
  const asked = admitted(readTaskRequest({ ...validateInputsQuery(request.query), dry_run: true })).request;
  const action = admitted(planTask(api.policy, caller, asked)).steps[0]?.action;
  if (action?.kind !== "check") throw new Error("A dry run of one workflow is a check.");
  admitted(refusalToRun(api.policy, caller, action, true));

  const { repository, workflow, ref, followsRename } = action;
  const address = { repository, workflow, ref, followsRename };
  const name = JSON.stringify(Object.values(address));
  const askedAt = Date.now();
  const isFresh = ({ triedAt }: { triedAt: number }) => triedAt >= askedAt;
  const job = { kind: "inputs", name, requester: requesterOf(caller), address } as const;
  const lastRead = await requestRead(
    api,
    job,
    api.settings.pollMs,
    () => readOnDemand(api.db, "inputs", name),
    isFresh,
  );
  const reply: WorkflowInputs = {
    declared_inputs: lastRead?.read?.value.filter((input) => input.name !== MARKER_INPUT) ?? null,
    problem: lastRead?.problem ?? null,
  };
  sendJson(response, 200, reply);
}
