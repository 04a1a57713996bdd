// Makes dist/runwait.mjs from the compiled client commands. The same source gives the same bytes, so its digest can be pinned.
import { readFileSync } from "node:fs";
import { build } from "esbuild";
import { writeBundle } from "./write-bundle.mjs";

process.chdir(`${import.meta.dirname}/..`);

/** @type {unknown} */
const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const { version, description } = /** @type {Record<string, string>} */ (manifest);

/** @type {Record<string, string>} */
const STAND_INS = {
  // There is no package.json beside the file.
  "#shared/package": `export const { version, description } = ${JSON.stringify({ version, description })};`,
  // The rest of undici would be half of the file.
  undici: `
    export { default as EnvHttpProxyAgent } from "undici/lib/dispatcher/env-http-proxy-agent.js";
    export { default as Pool } from "undici/lib/dispatcher/pool.js";
    import Dispatcher from "undici/lib/dispatcher/dispatcher.js";
    import connect from "undici/lib/api/api-connect.js";
    Dispatcher.prototype.connect = connect;`,
};

const bundle = await build({
  entryPoints: ["dist/cli/one-file.js"],
  ...{ bundle: true, minify: true, write: false, metafile: true },
  ...{ platform: "node", target: "node20", format: "esm" },
  banner: {
    js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);',
  },
  plugins: [
    {
      name: "stand-ins",
      setup(bundler) {
        bundler.onResolve({ filter: /^(#shared\/package|undici)$/ }, ({ path }) => ({
          path,
          namespace: "stand-in",
        }));
        bundler.onLoad({ filter: /./, namespace: "stand-in" }, ({ path }) => ({
          contents: STAND_INS[path],
          resolveDir: ".",
        }));
      },
    },
  ],
});

writeBundle("dist/runwait.mjs", bundle);
