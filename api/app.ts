import express, { type Express, type RequestHandler } from "express";
import type { Api } from "./context.ts";
import { Problem, problemHandler } from "./http/problem.ts";
import { sendText } from "./http/send.ts";
import { openApiDocument } from "./openapi.ts";
import { OPERATIONS } from "./operations.ts";
import type { Operation } from "./operations/operation.ts";
import { board, BOARD_PATH } from "./routes/board.ts";
import { getMetrics } from "./routes/metrics.ts";
import { pages } from "./routes/pages.ts";
import { logIn, logOut, makeLoginLink } from "./routes/session.ts";

const expressPath = (path: string) => path.replace(/\{(\w+)\}/g, ":$1");

export function createApp(api: Api): Express {
  const app = express().disable("x-powered-by").disable("etag");
  const withApi =
    (handle: Operation["handle"]): RequestHandler =>
    (request, response) =>
      handle(api, request, response);

  for (const { method, path, handle } of OPERATIONS) app[method](expressPath(path), withApi(handle));
  app.route("/api/v1/session").post(withApi(logIn)).delete(withApi(logOut));
  app.post("/api/v1/session/link", withApi(makeLoginLink));
  app.get("/metrics", withApi(getMetrics));

  const openApi = JSON.stringify(openApiDocument());
  app.get("/openapi.json", (_, response) => {
    sendText(response, 200, openApi);
  });
  app.use(BOARD_PATH, board(api));
  app.use(pages());

  for (const path of new Set(OPERATIONS.map((operation) => operation.path))) {
    const allowed = OPERATIONS.filter((other) => other.path === path).map(({ method }) =>
      method.toUpperCase(),
    );
    app.all(expressPath(path), (_, response) => {
      response.setHeader("allow", allowed.join(", "));
      throw new Problem(405, "method_not_allowed", `This route takes ${allowed.join(" and ")}.`);
    });
  }
  app.use(() => {
    throw new Problem(404, "not_found", "There is no such route. /docs lists them.");
  });
  return app.use(problemHandler(api.log));
}
