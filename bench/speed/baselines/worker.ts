// A BullMQ worker at its default settings that makes one Octokit call for each job, and follows nothing.
import { Octokit } from "@octokit/core";
import { Worker } from "bullmq";
import { POOL_LIMITS } from "#worker/start";

const { GITHUB_API_URL, GITHUB_TOKEN, RUNWAIT_REDIS_URL } = process.env;
const octokit = new Octokit({ baseUrl: GITHUB_API_URL, auth: GITHUB_TOKEN });

const worker = new Worker<{ repository: string; workflow: string; ref: string }>(
  "baseline",
  async ({ data: { repository, workflow, ref } }) => {
    await octokit.request(`POST /repos/${repository}/actions/workflows/${workflow}/dispatches`, { ref });
  },
  { connection: { url: RUNWAIT_REDIS_URL }, concurrency: 2 * POOL_LIMITS.dispatch.each },
);
await worker.waitUntilReady();
process.send?.("");
