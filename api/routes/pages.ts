import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import express, { type RequestHandler, Router } from "express";
import helmet from "helmet";
import { PACKAGE_ROOT } from "#shared/package";

const require = createRequire(import.meta.url);
const STATIC = join(PACKAGE_ROOT, "api/console/static");

/** Nothing loads from another origin, and no script is ever inline. */
export function pageHeaders({ inlineStyles = false } = {}): RequestHandler {
  return helmet({
    contentSecurityPolicy: {
      useDefaults: false,
      directives: {
        defaultSrc: ["'none'"],
        scriptSrc: ["'self'"],
        styleSrc: inlineStyles ? ["'self'", "'unsafe-inline'"] : ["'self'"],
        imgSrc: ["'self'", "data:"],
        fontSrc: ["'self'"],
        connectSrc: ["'self'"],
        baseUri: ["'self'"],
        formAction: ["'none'"],
        frameAncestors: ["'none'"],
      },
    },
    // Browsers hide Origin under `no-referrer`, and the check on cross-site requests can need it.
    referrerPolicy: { policy: "same-origin" },
    // That is for whoever terminates TLS to decide.
    strictTransportSecurity: false,
  });
}

/** The console, the API reference and the one-file client. They hold no data, so they are open; what they fetch is not. */
export function pages(): Router {
  const page =
    (file: string, root = STATIC): RequestHandler =>
    (_, response) => {
      response.sendFile(file, { root });
    };
  const swagger = dirname(require.resolve("swagger-ui-dist/package.json"));
  return Router()
    .get("/", pageHeaders(), page("index.html"))
    .get("/docs", pageHeaders({ inlineStyles: true }), page("docs.html"))
    .get("/runwait.mjs", page("runwait.mjs", join(PACKAGE_ROOT, "dist")))
    .get("/assets/swagger-ui-bundle.js", page("swagger-ui-bundle.js", swagger))
    .get("/assets/swagger-ui.css", page("swagger-ui.css", swagger))
    .use(
      "/assets",
      pageHeaders(),
      express.static(STATIC, { index: false }),
      express.static(join(PACKAGE_ROOT, "dist/console")),
    );
}
