import express, { Router } from "express";
import { ACTIONS_ENDPOINTS } from "./actions-endpoints.ts";
import { COMMIT_ENDPOINTS } from "./commit-endpoints.ts";
import { handlerFor } from "./endpoint.ts";
import { found, type Job, Rejection } from "./model.ts";
import { REPOSITORY_ENDPOINTS } from "./repository-endpoints.ts";
import type { GitHubWorld } from "./world.ts";

export const ENDPOINTS = [...ACTIONS_ENDPOINTS, ...COMMIT_ENDPOINTS, ...REPOSITORY_ENDPOINTS];

export function gitHubApi(world: GitHubWorld): Router {
  const router = Router();
  const json = express.json({ type: () => true, limit: "1mb" });
  for (const endpoint of ENDPOINTS) {
    router[endpoint.method ?? "get"](endpoint.path, json, handlerFor(world, endpoint));
  }
  return router;
}

const messagesOf = ({ log = [] }: Partial<Job>, at: number) =>
  log.map((text) => (typeof text === "string" ? { at, text } : text));

/** What is not the API: the storage behind downloads, and the pages that a run's links lead to. */
export function gitHubSite(world: GitHubWorld): Router {
  const runOf = (id: string) => found(world.runsById.get(Number(id)));
  return Router()
    .get("/storage/:run/:kind/:id", (request, response) => {
      // Not the API: it counts against no limit, and a fault on `*` leaves it alone.
      const fault = world.traffic.takeFault(["storage"]);
      if (fault) {
        if (fault.connection !== "hang")
          response
            .status(fault.status ?? 500)
            .type("xml")
            .send("<Error/>");
        return;
      }
      if (!(Number(request.query.expires) > world.now())) throw new Rejection(403, "The link has expired");
      const { jobs, artifacts, updatedAt } = runOf(request.params.run);
      const [wanted, position] = request.params.id.split("-");
      const isIt = ({ id }: { id: number }) => String(id) === wanted;
      if (request.params.kind === "artifacts") {
        response.type("application/octet-stream").send(Buffer.from(found(artifacts.find(isIt)).bytes));
        return;
      }
      const job = found(jobs.find(isIt));
      const lines = messagesOf(
        position === undefined ? job : found(job.steps[Number(position)]),
        updatedAt,
      ).map(({ at, text }) => `${new Date(at).toISOString().replace("Z", "0000Z")} ${text}\n`);
      response.type("text/plain").send(`\uFEFF${lines.join("")}`);
    })
    .get("/web/:owner/:repo/actions/runs/:run{/job/:job}", (request, response) => {
      const { title, status, conclusion, jobs } = runOf(request.params.run);
      const logs = jobs.flatMap((job) => [
        "",
        `== ${job.name}: ${job.conclusion}`,
        ...messagesOf(job, 0).map(({ text }) => text),
      ]);
      response.set("x-content-type-options", "nosniff").type("text/plain");
      response.send(["A simulated run.", title, conclusion ?? status, ...logs].join("\n"));
    });
}
