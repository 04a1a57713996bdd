import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import express, { type ErrorRequestHandler } from "express";
import { control } from "./control.ts";
import { Rejection } from "./github/model.ts";
import { gitHubApi, gitHubSite } from "./github/router.ts";
import { SANDBOX_TOKEN } from "./github/traffic.ts";
import { GitHubWorld } from "./github/world.ts";
import { OidcIssuer } from "./oidc.ts";
import { incomingWebhook } from "./slack/incoming-webhook.ts";
import { slackApi } from "./slack/router.ts";
import { SANDBOX_SLACK_TOKEN, SlackWorkspace } from "./slack/workspace.ts";

export interface Sandbox {
  url: string;
  github: GitHubWorld;
  slack: SlackWorkspace;
  oidc: OidcIssuer;
  /** The settings that point an API and a worker at this sandbox and at nothing else. */
  variables: Record<string, string>;
  stop(): Promise<void>;
}

/** A simulated GitHub, Slack and OIDC issuer on one loopback port. Its state is in memory. */
export async function startSandbox(port = 0): Promise<Sandbox> {
  const app = express().disable("x-powered-by").disable("etag");
  const server = createServer({ keepAliveTimeout: 60_000 }, app);
  await once(server.listen(port, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

  const oidc = new OidcIssuer(`${url}/oidc`);
  const [github, slack] = [new GitHubWorld(url, oidc), new SlackWorkspace()];
  const api = gitHubApi(github);
  app.use(api).use("/api/v3", api).use(gitHubSite(github));
  app.use("/slack/webhook", incomingWebhook(slack));
  app.use("/slack/api", slackApi(slack)).use("/oidc", oidc.router()).use("/_sandbox", control(github));
  app.use(() => {
    throw new Rejection(404, "Not Found");
  });
  app.use(answerError);

  return {
    url,
    github,
    slack,
    oidc,
    variables: {
      GITHUB_API_URL: url,
      GITHUB_TOKEN: SANDBOX_TOKEN,
      SLACK_API_URL: `${url}/slack/api`,
      SANDBOX_SLACK_TOKEN,
      RUNWAIT_REPORT_ISSUER: oidc.url,
    },
    async stop() {
      github.stop();
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}

const answerError: ErrorRequestHandler = (error: Error & { status?: number }, _, response, next) => {
  if (response.headersSent) next(error);
  else response.status(error.status ?? 500).json({ message: error.message });
};
