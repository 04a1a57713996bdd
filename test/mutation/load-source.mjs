import { readFile } from "node:fs/promises";
import { transform } from "esbuild";

/** The source stands in for the build, in whichever copy of the project the importer is. */
export async function resolve(specifier, context, next) {
  if (!/^#(shared|worker)\//.test(specifier)) return next(specifier, context);
  const { url } = await next("#package", context);
  return next(new URL(`${specifier.slice(1)}.ts`, url).href, context);
}

export async function load(url, context, next) {
  if (!/\.ts(\?|$)/.test(url)) return next(url, context);
  const { code } = await transform(await readFile(new URL(url), "utf8"), { loader: "ts", target: "node20" });
  return { format: "module", source: code, shortCircuit: true };
}
