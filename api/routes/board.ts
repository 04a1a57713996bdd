import { createBullBoard } from "@bull-board/api";
import { ExpressAdapter } from "@bull-board/express";
import { type RequestHandler, Router } from "express";
import { QUEUE_NAMES, type QueueName } from "#shared/queues/jobs";
import type { Api } from "../context.ts";
import { Problem } from "../http/problem.ts";
import { BoardAdapter } from "./board-adapter.ts";
import { pageHeaders } from "./pages.ts";

export const BOARD_PATH = "/admin/queues";

const DESCRIPTIONS: Record<QueueName, string> = {
  dispatch: "Starts workflows. Steps that are held up are under Delayed.",
  resolve:
    "Searches for runs that GitHub did not name or that are watched, checks dry runs, and reads for onlookers.",
  reconcile:
    "Every failed step is under Failed. Follows and cancels runs, sets commit statuses, reads pull requests, enforces deadlines, syncs and sweeps.",
  notify: "Delivers notifications. Each failed try is followed by a new job.",
  integrations: "Reconciles Slack user groups.",
};

/** Bull Board's page links to a font on another host, and has no setting to leave it out. */
const withoutWebFont: RequestHandler = (_, response, next) => {
  const send = response.send.bind(response);
  response.send = (body: unknown) =>
    send(
      typeof body === "string" && body.startsWith("<!DOCTYPE")
        ? body.replace(/<link href="https:[^>]*>/g, "")
        : body,
    );
  next();
};

export function board(api: Api): Router {
  const serverAdapter = new ExpressAdapter().setBasePath(BOARD_PATH);
  createBullBoard({
    serverAdapter,
    queues: QUEUE_NAMES.map((name) => {
      const description = `${DESCRIPTIONS[name]} Retrying or deleting a job is safe.`;
      return new BoardAdapter(api.reminders.queues[name], description);
    }),
    options: { uiConfig: { boardTitle: "Runwait queues", miscLinks: [{ text: "Console", url: "/" }] } },
  });

  const operatorsOnly: RequestHandler = async (request, response, next) => {
    try {
      await api.callers.identifyOperator(request);
      next();
    } catch (error) {
      const wantsPage = request.get("accept")?.includes("text/html") === true;
      if (!(error instanceof Problem && error.status === 401 && wantsPage)) throw error;
      response.redirect("/#/queues");
    }
  };
  const noticePauses: RequestHandler = (request, response, next) => {
    if (request.method !== "GET")
      response.once("finish", () => {
        api.obstacles.forgetPauses();
      });
    next();
  };
  return Router().use(
    pageHeaders({ inlineStyles: true }),
    operatorsOnly,
    withoutWebFont,
    noticePauses,
    serverAdapter.getRouter() as RequestHandler,
  );
}
