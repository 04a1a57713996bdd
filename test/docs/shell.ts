import { writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { parse } from "yaml";
import { addSamples, SAMPLE_POLICY } from "#sandbox/samples";
import { sha256 } from "#shared/text/digest";
import { scratchFolder } from "../support/clean-up.ts";
import { clientOf, launch, MAIN } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { read } from "./manual.ts";

/** A folder with `runwait` on the PATH, and a shell in it that stops at the first failure. */
export function shellWith(env) {
  const cwd = scratchFolder();
  const node = `'${process.execPath}'`;
  const commands = { runwait: `${node} '${MAIN}'`, jq: `${node} '${resolve("test/docs/jq.mjs")}'`, npx: "" };
  for (const [name, command] of Object.entries(commands)) {
    writeFileSync(join(cwd, name), `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });
  }
  const PATH = cwd + delimiter + process.env.PATH;
  const start = (script, more = {}) => launch("sh", ["-ec", script], { cwd, env: { PATH, ...env, ...more } });
  const sh = (script, more) => start(script, more).ended;
  return { cwd, sh, start, save: (name, text) => writeFileSync(join(cwd, name), text) };
}

export async function setUp(options = {}) {
  const policy = ({ oidc }) => ({
    ...parse(read(SAMPLE_POLICY)),
    callers: {
      job: {
        oidc: { issuer: oidc.url, audience: "runwait", claims: { project_id: "7" } },
        allow: ["app-staging"],
      },
      cron: { token_sha256: sha256("cron-token"), allow: ["infra-drift"] },
    },
  });
  const service = await startService({ policy, webhooks: true, ...options });
  addSamples(service.sandbox);
  return { service, runs: () => service.github.runs, ...shellWith(clientOf(service)) };
}
