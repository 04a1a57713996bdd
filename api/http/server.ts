import { once } from "node:events";
import { createServer, IncomingMessage, type Server, ServerResponse } from "node:http";
import type { Express } from "express";

// Longer than proxies keep an idle connection, so that it is never we who close one that they are about to use.
// Some have a time of their own for that, and others use the timeout of a request.
const SHORTEST_KEEP_ALIVE_MS = 95_000;
const KEEP_ALIVE_MARGIN_MS = 30_000;
const DRAIN_MS = 5000;

export function serverFor(app: Express, routerMs: number): Server {
  // Express swaps the prototype of every request and response, which throws away V8's optimisations.
  // These are born with the prototypes that it wants, so the swap changes nothing.
  class AppRequest extends IncomingMessage {}
  class AppResponse extends ServerResponse<AppRequest> {}
  app.request = Object.setPrototypeOf(AppRequest.prototype, app.request) as Express["request"];
  app.response = Object.setPrototypeOf(AppResponse.prototype, app.response) as Express["response"];
  const classes = { IncomingMessage: AppRequest, ServerResponse: AppResponse as typeof ServerResponse };
  const keepAliveTimeout = Math.max(SHORTEST_KEEP_ALIVE_MS, routerMs + KEEP_ALIVE_MARGIN_MS);
  return createServer({ ...classes, keepAliveTimeout }, app);
}

/** Takes no new connection, and gives the requests in hand a few seconds to finish. */
export async function drain(server: Server): Promise<void> {
  const deadline = Date.now() + DRAIN_MS;
  const closing = setInterval(() => {
    if (Date.now() < deadline) server.closeIdleConnections();
    else server.closeAllConnections();
  }, 20);
  await once(server.close(), "close");
  clearInterval(closing);
}
