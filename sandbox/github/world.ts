import type { OidcIssuer } from "../oidc.ts";
import { commitTo, newSha } from "./commits.ts";
import { findRef } from "./dispatch-rules.ts";
import { type Behaviour, DEFAULT_BEHAVIOUR, found, type GitRef, type Repository, type Run } from "./model.ts";
import { Pulls } from "./pulls.ts";
import { type Push, startsWorkflow } from "./push-filters.ts";
import { runEventShape } from "./run-shapes.ts";
import { ignoresCancel, rehearse } from "./runner.ts";
import { callRunwait } from "./runwait-actions.ts";
import { Traffic } from "./traffic.ts";
import { Webhooks } from "./webhooks.ts";
import { type Definition, holds, interpolate, parseWorkflow } from "./workflow-yaml.ts";

export interface RunRequest {
  ref?: string;
  inputs?: Record<string, string>;
  actor?: string;
  event?: string;
  /** By default, the ref's head. */
  sha?: string;
  /** As a first-time contributor's run, which waits for `rerun`. */
  isHeld?: boolean;
}

/** The simulated GitHub's state, and what people and runners can do to it. */
export class GitHubWorld {
  readonly url: string;
  readonly behaviour: Behaviour = structuredClone(DEFAULT_BEHAVIOUR);
  /** By lower-case name, former names too. */
  readonly repositories = new Map<string, Repository>();
  readonly runsById = new Map<number, Run>();
  readonly traffic: Traffic = new Traffic(this);
  readonly webhooks: Webhooks = new Webhooks(this);
  readonly pulls: Pulls = new Pulls(this, this.webhooks);
  /** The service that a workflow's guard and report call. */
  runwaitUrl: string | null = null;
  readonly #issuer: OidcIssuer;
  readonly #timers = new Set<NodeJS.Timeout>();
  // Beyond 32 bits like GitHub's, and never one that an earlier sandbox gave to a task that is still stored.
  #lastId = Date.now() * 100;

  #stopped = false;

  constructor(url: string, issuer: OidcIssuer) {
    this.#issuer = issuer;
    this.url = url;
  }

  get runs(): Run[] {
    return [...this.runsById.values()];
  }

  now(): number {
    return Date.now() + this.behaviour.clockOffsetMs;
  }

  nextId(): number {
    return (this.#lastId += 1);
  }

  after(ms: number, act: () => void): void {
    if (this.#stopped) return;
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      act();
    }, ms);
    this.#timers.add(timer);
  }

  stop(): void {
    this.#stopped = true;
    for (const timer of this.#timers) clearTimeout(timer);
    this.behaviour.sendsWebhooks = false;
  }

  repository(name: string): Repository {
    return found(this.repositories.get(name.toLowerCase()));
  }

  addRepository(name: string, defaultBranch = "main"): Repository {
    const sha = newSha();
    const refs = new Map([[`heads/${defaultBranch}`, { sha, files: new Map<string, string>() }]]);
    const repository = {
      id: this.nextId(),
      name,
      defaultBranch,
      refs,
      statuses: [],
      commits: new Map([[sha, null]]),
      messages: new Map(),
      workflows: new Map(),
      runs: [],
      pulls: [],
      collaborators: new Map(),
    };
    this.repositories.set(name.toLowerCase(), repository);
    return repository;
  }

  rename(name: string, newName: string): void {
    this.repositories.set(newName.toLowerCase(), Object.assign(this.repository(name), { name: newName }));
  }

  /** Branches off the default branch. `key` is `heads/NAME` or `tags/NAME`. */
  addRef(name: string, key: string, { annotated = false } = {}): GitRef {
    const { refs, defaultBranch } = this.repository(name);
    const { sha, files } = found(refs.get(`heads/${defaultBranch}`));
    const ref = refs.get(key) ?? { sha, files: new Map(files), ...(annotated && { tagSha: newSha() }) };
    refs.set(key, ref);
    return ref;
  }

  /** Adds a commit to a branch, which is made if it is new, and returns its id. */
  push(name: string, branch = this.repository(name).defaultBranch, commit: Omit<Push, "ref"> = {}): string {
    const repository = this.repository(name);
    const sha = commitTo(repository, this.addRef(name, `heads/${branch}`));
    if (commit.message !== undefined) repository.messages.set(sha, commit.message);
    this.pushRef(name, `heads/${branch}`, sha, commit.paths);
    return sha;
  }

  /** Points a branch or a tag at a commit, and starts each `on: push` workflow that its filters allow. */
  pushRef(name: string, key: string, sha: string, paths?: string[]): Run[] {
    const repository = this.repository(name);
    const ref = Object.assign(this.addRef(name, key), { sha: found(repository.commits.has(sha) && sha) });
    const push = { ref: key, paths, message: repository.messages.get(sha) };
    return [...ref.files]
      .filter(([file, text]) => repository.workflows.has(file) && startsWorkflow(push, text))
      .map(([file]) => this.startRun(name, file, { ref: `refs/${key}`, event: "push" }));
  }

  /** Commits a workflow file, making the repository and the branch if they are new. */
  putWorkflow(name: string, file: string, text: string, branch?: string): void {
    const repository = this.repositories.get(name.toLowerCase()) ?? this.addRepository(name);
    const ref = this.addRef(name, `heads/${branch ?? repository.defaultBranch}`);
    ref.files.set(file, text);
    commitTo(repository, ref);
    if ((branch ?? repository.defaultBranch) !== repository.defaultBranch) return;
    const workflow = repository.workflows.get(file) ?? {
      id: this.nextId(),
      file,
      name: "",
      enabled: true,
      runCount: 0,
    };
    workflow.name = /^name: *["']?(.*?)["']?\s*$/m.exec(text)?.[1] ?? `.github/workflows/${file}`;
    repository.workflows.set(file, workflow);
  }

  startRun(
    name: string,
    file: string,
    { ref, inputs = {}, actor = "someone-else", event = "workflow_dispatch", ...request }: RunRequest = {},
  ): Run {
    const repository = this.repository(name);
    const workflow = found(repository.workflows.get(file));
    const [key, { sha, files }] = found(findRef(repository, ref ?? repository.defaultBranch));
    const definition = parseWorkflow(files.get(file) ?? "");
    const now = this.now();
    const run: Run = {
      ...{
        id: this.nextId(),
        number: (workflow.runCount += 1),
        repository,
        workflow,
        ref: key,
        sha: request.sha ?? sha,
        event,
        actor,
        inputs,
      },
      ...{ title: workflow.name, concurrencyGroup: null, status: "queued", conclusion: null, deleted: false },
      ...{ createdAt: now, updatedAt: now, jobs: [], artifacts: [], earlierAttempts: [], cancels: "obeyed" },
      scriptsBegun: [],
      listedAt: now + this.behaviour.listingLagMs,
      readableAt: now + this.behaviour.readLagMs,
    };
    const { concurrency, "run-name": runName } = definition;
    const group = typeof concurrency === "string" ? concurrency : concurrency?.group;
    run.title =
      interpolate(runName ?? "", definition, run)
        .trim()
        .slice(0, this.behaviour.longestTitle) || workflow.name;
    run.concurrencyGroup = group === undefined ? null : interpolate(group, definition, run);
    repository.runs.push(run);
    this.runsById.set(run.id, run);
    this.#announce(run, "requested");
    if (request.isHeld) this.finish(run, "action_required");
    else if (this.behaviour.barredActors.includes(actor)) this.finish(run, "startup_failure");
    else if (this.behaviour.playsRuns) this.#enqueue(run);
    return run;
  }

  setStatus(run: Run, status: string): void {
    Object.assign(run, { status, updatedAt: this.now() });
    if (status === "in_progress") this.#announce(run, "in_progress");
  }

  finish(run: Run, conclusion = "success"): void {
    if (run.status === "completed") return;
    const heldGroup = run.status !== "pending";
    Object.assign(run, { status: "completed", conclusion, updatedAt: this.now() });
    this.#announce(run, "completed");
    const next = heldGroup && this.#sharingGroup(run).find(({ status }) => status === "pending");
    if (next) this.#play(next);
  }

  /** Gives a run its conclusion, and leaves it in progress for good. */
  strand(run: Run, conclusion: string): void {
    Object.assign(run, { status: "in_progress", conclusion, updatedAt: this.now() });
  }

  /** As a person's re-run or approval: the id stays and `run_attempt` rises. Re-running all jobs removes artifacts. */
  rerun(run: Run, { allJobs = false } = {}): void {
    run.earlierAttempts.push({ conclusion: run.conclusion, updatedAt: run.updatedAt, rerunAt: this.now() });
    if (allJobs) run.artifacts = [];
    Object.assign(run, { status: "queued", conclusion: null, updatedAt: this.now() });
    if (this.behaviour.playsRuns) this.#enqueue(run);
  }

  #enqueue(run: Run): void {
    const others = this.#sharingGroup(run);
    const definition = this.#definitionOf(run);
    const { concurrency } = definition;
    const cancelsAll =
      typeof concurrency === "object" && holds(concurrency?.["cancel-in-progress"] ?? false, definition, run);
    // The newest first, so that none is handed the group on its way out.
    for (const other of others.reverse())
      if (cancelsAll || other.status === "pending") this.finish(other, "cancelled");
    if (others.length > 0 && !cancelsAll) this.setStatus(run, "pending");
    else this.#play(run);
  }

  #play(run: Run): void {
    this.setStatus(run, "queued");
    this.after(this.behaviour.queueMs, () => {
      if (run.status !== "queued") return;
      this.setStatus(run, "in_progress");
      this.#act(run).catch(() => {
        this.finish(run, "startup_failure");
      });
    });
  }

  async #act(run: Run): Promise<void> {
    const definition = this.#definitionOf(run);
    if (ignoresCancel(definition) && run.cancels === "obeyed") run.cancels = "ignored";
    const reruns = run.earlierAttempts.length;
    const pass = (seconds: number) =>
      new Promise<void>((resolve) => {
        this.after(seconds * 1000, () => {
          if (run.conclusion === null && run.earlierAttempts.length === reruns) resolve();
        });
      });
    const runner = {
      pass,
      serviceUrl: () => this.runwaitUrl,
      tokenFor: (of: Run, audience: string) => this.#issuer.mint(audience, this.#issuer.claimsOf(of)),
    };
    const { conclusion, jobs, artifacts } = await rehearse(definition, run, {
      ...{ pass, now: () => this.now(), nextId: () => this.nextId() },
      closedEnvironments: this.behaviour.closedEnvironments,
      callRunwait: (action, inputs) => callRunwait(runner, run, action, inputs),
    });
    await pass(0);
    this.finish(Object.assign(run, { jobs, artifacts: [...run.artifacts, ...artifacts] }), conclusion);
  }

  #definitionOf({ repository, ref, workflow }: Run): Definition {
    return parseWorkflow(repository.refs.get(ref)?.files.get(workflow.file) ?? "");
  }

  #sharingGroup(run: Run): Run[] {
    if (run.concurrencyGroup === null) return [];
    return run.repository.runs.filter(
      (other) =>
        other !== run && other.concurrencyGroup === run.concurrencyGroup && other.status !== "completed",
    );
  }

  #announce(run: Run, action: string): void {
    this.webhooks.emit("workflow_run", () => runEventShape(this.url, run, action));
  }
}
