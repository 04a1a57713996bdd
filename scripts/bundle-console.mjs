// Makes the scripts that the API serves under /assets. Preact is inside, so that nothing comes from another host.
import { build } from "esbuild";
import { writeBundle } from "./write-bundle.mjs";

process.chdir(`${import.meta.dirname}/..`);

const SCRIPTS = { "main.js": "main.tsx", "docs.js": "docs.ts" };

for (const [name, source] of Object.entries(SCRIPTS)) {
  const bundle = await build({
    entryPoints: [`api/console/${source}`],
    ...{ bundle: true, minify: true, write: false, metafile: true },
    ...{ platform: "browser", target: "es2022", format: "esm" },
  });
  writeBundle(`dist/console/${name}`, bundle);
}
