import { Ajv } from "ajv";
import express, { Router } from "express";
import Type, { type Static, type TProperties } from "typebox";
import { found, Rejection } from "./github/model.ts";
import { ENDPOINTS } from "./github/router.ts";
import type { GitHubWorld } from "./github/world.ts";

const ajv = new Ajv({ allErrors: true });
const Ms = Type.Number({ minimum: 0, maximum: 86_400_000 });

function fields<Properties extends TProperties>(properties: Properties) {
  const schema = Type.Partial(Type.Object(properties), { additionalProperties: false });
  return (body: unknown = {}) => {
    if (ajv.validate(schema, body)) return body as Static<typeof schema>;
    const describe = ({ instancePath, message = "", params }: NonNullable<typeof ajv.errors>[number]) =>
      `${instancePath || "body"} ${message} ${JSON.stringify(params)}`;
    throw new Rejection(422, (ajv.errors ?? []).map(describe).join("; "));
  };
}

const readBehaviour = fields({
  runDetails: Type.Enum(["given", "ignored", "refused"]),
  maxInputs: Type.Integer(),
  listingLagMs: Ms,
  readLagMs: Ms,
  queueMs: Ms,
  playsRuns: Type.Boolean(),
  clockOffsetMs: Type.Number(),
  callsPerHour: Type.Integer(),
  pointsPerMinute: Type.Integer({ minimum: 0 }),
  tokenLifetimeMs: Ms,
  tokenLagMs: Ms,
  largestPage: Type.Integer({ minimum: 1 }),
  longestTitle: Type.Integer({ minimum: 1 }),
  largestComparison: Type.Integer({ minimum: 0 }),
  hasStepLogs: Type.Boolean(),
  barredActors: Type.Array(Type.String()),
  closedEnvironments: Type.Array(Type.String()),
  deniedPermissions: Type.Array(Type.String()),
  sendsWebhooks: Type.Boolean(),
});
const readFault = fields({
  on: Type.Enum(["*", "storage", ...new Set(ENDPOINTS.map(({ operation }) => operation))]),
  times: Type.Integer(),
  takesEffect: Type.Boolean(),
  status: Type.Integer({ minimum: 400, maximum: 599 }),
  message: Type.String(),
  retryAfterSeconds: Type.Integer(),
  connection: Type.Enum(["hang", "reset"]),
  delayMs: Ms,
  takesEffectAfterMs: Ms,
  omits: Type.String(),
});
const readLimit = fields({ remaining: Type.Integer(), resetsInMs: Ms });
const readRunChange = fields({
  status: Type.Enum(["pending", "waiting", "in_progress"]),
  conclusion: Type.String(),
  cancels: Type.Enum(["obeyed", "ignored", "refused"]),
  deleted: Type.Boolean(),
});
const readRerun = fields({ allJobs: Type.Boolean() });
const readRef = fields({ annotated: Type.Boolean(), sha: Type.String() });
const readPush = fields({ branch: Type.String(), paths: Type.Array(Type.String()), message: Type.String() });
const readRun = fields({
  workflow: Type.String(),
  ref: Type.String(),
  sha: Type.String(),
  event: Type.String(),
  isHeld: Type.Boolean(),
});
const readPull = fields({
  title: Type.String(),
  branch: Type.String(),
  base: Type.String(),
  author: Type.String(),
});

/** Lets a person steer the sandbox over HTTP. Code in the same process uses the world itself. */
export function control(world: GitHubWorld): Router {
  const json = express.json({ type: () => true });
  return Router()
    .use((request, _, next) => {
      world.traffic.loginOf(request.get("authorization")?.replace("Bearer ", "") ?? "");
      next();
    })
    .patch("/behaviour", json, (request, response) => {
      response.json(Object.assign(world.behaviour, readBehaviour(request.body)));
    })
    .post("/faults", json, (request, response) => {
      world.traffic.faults.push({ on: "*", ...readFault(request.body) });
      response.status(204).end();
    })
    .post("/rate-limit", json, (request, response) => {
      const { remaining = 0, resetsInMs = 60_000 } = readLimit(request.body);
      world.traffic.spendUntil(remaining, resetsInMs);
      response.status(204).end();
    })
    .put(
      "/repos/:owner/:repo/workflows/:file",
      express.raw({ type: () => true, limit: "1mb" }),
      (request, response) => {
        const { owner, repo, file } = request.params;
        const { branch } = request.query;
        world.putWorkflow(
          `${owner}/${repo}`,
          file,
          String(request.body ?? ""),
          typeof branch === "string" ? branch : undefined,
        );
        response.status(204).end();
      },
    )
    .get("/runs", (_, response) => {
      const summaries = world.runs.map(
        ({ id, repository, workflow, inputs, sha, status, conclusion, scriptsBegun }) => {
          const where = { repository: repository.name, workflow: workflow.file };
          return { id, ...where, inputs, sha, status, conclusion, scripts_begun: scriptsBegun.length };
        },
      );
      response.json({ runs: summaries, counted_calls: world.traffic.counted.length });
    })
    .patch("/runs/:run", json, (request, response) => {
      const run = found(world.runsById.get(Number(request.params.run)));
      const { status, conclusion, ...traits } = readRunChange(request.body);
      Object.assign(run, traits);
      if (status !== undefined && conclusion !== undefined) world.strand(run, conclusion);
      else if (status !== undefined) world.setStatus(run, status);
      else if (conclusion !== undefined) world.finish(run, conclusion);
      response.status(204).end();
    })
    .post("/runs/:run/rerun", json, (request, response) => {
      world.rerun(found(world.runsById.get(Number(request.params.run))), readRerun(request.body));
      response.status(204).end();
    })
    .put("/repos/:owner/:repo/refs/:kind/*name", json, (request, response) => {
      const { owner, repo, kind, name } = request.params;
      const key = `${found(/^(heads|tags)$/.test(kind) && kind)}/${name.join("/")}`;
      const { sha, annotated } = readRef(request.body);
      world.addRef(`${owner}/${repo}`, key, { annotated });
      if (sha !== undefined) world.pushRef(`${owner}/${repo}`, key, sha);
      response.status(204).end();
    })
    .get("/repos/:owner/:repo/statuses", ({ params }, response) => {
      response.json({ statuses: world.repository(`${params.owner}/${params.repo}`).statuses });
    })
    .post("/repos/:owner/:repo/commits", json, (request, response) => {
      const { owner, repo } = request.params;
      const { branch, ...commit } = readPush(request.body);
      response.status(201).json({ sha: world.push(`${owner}/${repo}`, branch, commit) });
    })
    .post("/repos/:owner/:repo/runs", json, ({ params, body }, response) => {
      const { workflow = "", ...request } = readRun(body);
      response
        .status(201)
        .json({ id: world.startRun(`${params.owner}/${params.repo}`, workflow, request).id });
    })
    .post("/repos/:owner/:repo/pulls", json, (request, response) => {
      const { number } = world.pulls.open(
        `${request.params.owner}/${request.params.repo}`,
        readPull(request.body),
      );
      response.status(201).json({ number });
    })
    .post("/repos/:owner/:repo/pulls/:pull/:act", (request, response) => {
      const { owner, repo, act } = request.params;
      const repository = world.repository(`${owner}/${repo}`);
      const pull = found(repository.pulls[Number(request.params.pull) - 1]);
      repository.collaborators.set("reviewer", "write");
      if (act === "approve" || act === "request-changes") {
        world.pulls.review(pull, "reviewer", act === "approve" ? "approved" : "changes_requested");
      } else if (act === "merge" || act === "close") {
        world.pulls.close(pull, { merged: act === "merge" });
      } else {
        world.pulls[found((act === "push" || act === "update" || act === "reopen") && act)](pull);
      }
      response.status(204).end();
    });
}
