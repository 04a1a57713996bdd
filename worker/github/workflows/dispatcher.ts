import type { Database } from "#shared/store/database";
import type { DispatchAnswer } from "#shared/task/changes/facts";
import type { Route } from "#shared/task/state/attempt";
import { MARKER_INPUT, workflowAtRef } from "#shared/task/state/ids";
import { LIMITS } from "#shared/task/state/limits";
import type { PlannedWorkflow } from "#shared/task/state/task";
import type { Spelling } from "#shared/task/steps/turns";
import { RateLimited, Refused, Unavailable } from "../client/errors.ts";
import type { GitHub } from "../client/github.ts";
import { Memo } from "../client/memo.ts";
import { says } from "../client/messages.ts";
import { errorFor } from "../client/replies.ts";
import type { Reply } from "../client/transport.ts";
import { emptyInputWarnings } from "./check.ts";
import { describeWorkflow, spellingsOf, type Workflow } from "./describe.ts";
import { blameShaInput, knownRefusal, suggestInputs } from "./refusals.ts";
import { type DeclaredInput, declaresMarker } from "./workflow-file.ts";

/** What the server does with `return_run_details`. Null until a dispatch has shown it. */
type RunDetails = "given" | "ignored" | "refused" | null;

// Short, since people edit a workflow and run it at once. It still spares a burst its reads.
const WORKFLOW_FRESH_MS = 5000;
// An upgraded server, or a workflow that gained the input, is noticed after these.
const RUN_DETAILS_SECONDS = 86_400;
const MARKER_REFUSED_SECONDS = 600;

interface Sent {
  attemptId: string;
  action: PlannedWorkflow;
  route: Route;
  known: RunDetails;
  /** The id went with the inputs although the workflow may not declare it. */
  idIsGuess: boolean;
  /** What the workflow's file says, where it could be read. */
  declaredInputs: DeclaredInput[];
}

export interface PreparedDispatch {
  route: Route;
  actor: string | null;
  spellings: Spelling[];
  warnings: string[];
  /** Makes at most one call that could start a run. */
  send(inputs: Record<string, string>, deadline: number): Promise<DispatchAnswer>;
}

/** Starts workflows, and remembers for all workers what this server and each workflow will accept. */
export class Dispatcher {
  readonly #github: GitHub;
  readonly #db: Database;

  readonly #workflows = new Memo<Workflow>(WORKFLOW_FRESH_MS);

  constructor(github: GitHub, db: Database) {
    this.#github = github;
    this.#db = db;
  }

  async prepare(github: GitHub, action: PlannedWorkflow, attemptId: string): Promise<PreparedDispatch> {
    const identity = JSON.stringify([
      action.repository,
      action.workflow,
      action.ref,
      action.followsRename,
      github.readerName,
    ]);
    const workflow = await this.#workflows.get(identity, () => describeWorkflow(github, action));
    const { repository, file } = workflow;
    const where = { repositoryId: repository.id, workflowId: workflow.id, ref: workflow.ref };
    const [write, actor, remembered] = await Promise.all([
      github.prepareWrite(repository.name, "dispatch"),
      this.#actor(),
      this.#db.redis.mget(
        this.#db.key("run-details"),
        this.#db.key("marker-refused", workflowAtRef(where)),
        this.#db.key("marker-refused", attemptId),
      ),
    ]);
    const [runDetails, ...markerRefusals] = remembered as [RunDetails, ...(string | null)[]];

    // Where the file cannot be read, the id is offered: GitHub's refusal of it proves that nothing ran.
    const declared =
      file.kind === "valid" ? declaresMarker(file.inputs) : Object.keys(action.inputs).length < LIMITS.inputs;
    const carriesId = declared && !markerRefusals.some(Boolean);
    const showsMarker = carriesId && file.kind === "valid" && file.showsMarker;
    const route: Route = {
      ...where,
      repository: repository.name,
      repositoryUrl: repository.url,
      workflowPath: workflow.path,
      carriesId,
      showsMarker,
      oneAtATime: !showsMarker && runDetails !== "given",
    };

    const send = async (inputs: Record<string, string>, deadline: number): Promise<DispatchAnswer> => {
      // Past the claim's deadline, other workers assume that the call is over. So a worker that stalled must not
      // call now.
      if (Date.now() >= deadline) return notSent("a worker with time to send it", Date.now());
      const body = {
        ref: route.ref,
        inputs: carriesId ? { ...inputs, [MARKER_INPUT]: attemptId } : inputs,
        ...(runDetails !== "refused" && { return_run_details: true }),
      };
      const call = {
        route: "POST /repos/{owner}/{repo}/actions/workflows/{workflow_id}/dispatches",
        params: { workflow_id: route.workflowId },
        body,
      };
      let reply;
      try {
        reply = await write(call, AbortSignal.timeout(Math.max(deadline - Date.now(), 1)));
      } catch (error) {
        return this.#withoutReply(error);
      }
      return this.#interpret(reply, {
        attemptId,
        action,
        route,
        known: runDetails,
        idIsGuess: carriesId && file.kind !== "valid",
        declaredInputs: file.kind === "valid" ? file.inputs : [],
      });
    };
    const warnings = file.kind === "valid" ? emptyInputWarnings(file.inputs, action.inputs) : [];
    return { route, actor, send, warnings, spellings: spellingsOf(workflow) };
  }

  /** A credential that may not ask who it is may still dispatch. */
  #actor(): Promise<string | null> {
    return this.#github.actor().catch((error: unknown) => {
      if (error instanceof Refused && error.failure.code !== "bad_credentials") return null;
      throw error;
    });
  }

  #withoutReply(error: unknown): DispatchAnswer {
    if (error instanceof RateLimited) return { kind: "not-sent", reason: error.reason, retryAt: error.until };
    if (!(error instanceof Unavailable)) throw error;
    return error.neverConnected
      ? { kind: "refused", failedCall: error.failedCall }
      : { kind: "unknown", reason: error.message };
  }

  async #interpret(
    reply: Reply,
    { attemptId, action, route, known, idIsGuess, declaredInputs }: Sent,
  ): Promise<DispatchAnswer> {
    const { status } = reply;
    if (status >= 200 && status < 300) {
      const id = (reply.data as { workflow_run_id?: unknown } | null)?.workflow_run_id;
      const runId = typeof id === "number" || typeof id === "bigint" ? String(id) : null;
      const shown = runId !== null ? "given" : status === 204 ? "ignored" : known;
      if (known !== "refused" && shown !== known)
        await this.#remember(["run-details"], shown, RUN_DETAILS_SECONDS);
      return { kind: "accepted", runId };
    }

    const error = errorFor(reply);
    if (!(error instanceof Refused)) return { kind: "unknown", reason: error.message };
    if (known !== "refused" && says(reply, /\W{0,2}return_run_details\W{0,2} is not a permitted key/)) {
      await this.#remember(["run-details"], "refused", RUN_DETAILS_SECONDS);
      return notSent("a send without return_run_details, which this server refuses", Date.now());
    }
    if (route.carriesId && says(reply, /Unexpected inputs provided:.*"runwait_id"/)) {
      await this.#remember(["marker-refused", workflowAtRef(route)], "1", MARKER_REFUSED_SECONDS);
      return notSent(`a send without ${MARKER_INPUT}, which the workflow does not declare`, Date.now());
    }
    const { failure, failedCall } = knownRefusal(reply, { ...action, ref: route.ref }) ?? error;
    if (idIsGuess && (failure.code === "too_many_inputs" || failure.code === "inputs_too_large")) {
      await this.#remember(["marker-refused", attemptId], "1", MARKER_REFUSED_SECONDS);
      return notSent(`a send without ${MARKER_INPUT}, for which the inputs leave no room`, Date.now());
    }
    const suggested = suggestInputs(failure, Object.keys(action.inputs), declaredInputs);
    return { kind: "refused", failedCall: { ...failedCall, failure: blameShaInput(suggested, action) } };
  }

  /** A failure to store this is ignored: it will be learned again, and must not lose GitHub's answer. */
  async #remember(name: string[], value: string | null, seconds: number): Promise<void> {
    await this.#db.redis.set(this.#db.key(...name), value ?? "", "EX", seconds).catch(() => undefined);
  }
}

function notSent(condition: string, retryAt: number): DispatchAnswer {
  return { kind: "not-sent", reason: { kind: "retry", condition }, retryAt };
}
