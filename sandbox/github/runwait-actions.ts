import type { Run } from "./model.ts";

// Runwait's own Actions, acted out. Whatever `url` a workflow names, they call only the service beside this sandbox.

const PATIENCE_MS = 300_000;
const RERUN_PATIENCE_MS = 30_000;
const OUTPUT = /^\s*([\w.-]+)\s*(?:<<\s*(\S+)\n([^]*?)\n\s*\2$|=[ \t]*(.*)|: +(["']?)(.*)\5$)/gm;
const STATUS_WORDS: Partial<Record<string, string | null>> = {
  success: "succeeded",
  failure: "failed",
  cancelled: null,
};

interface Runner {
  serviceUrl: () => string | null;
  tokenFor: (run: Run, audience: string) => Promise<string>;
  pass: (seconds: number) => Promise<void>;
}

/** Resolves with why the step fails, or null. */
export async function callRunwait(
  runner: Runner,
  run: Run,
  action: "guard" | "report",
  inputs: Partial<Record<string, string>>,
): Promise<string | null> {
  const id = [inputs["runwait-id"], run.inputs.runwait_id].find(Boolean);
  const isRerun = run.earlierAttempts.length > 0;
  if (id === undefined || (isRerun && action === "guard")) return null;
  const serviceUrl = runner.serviceUrl();
  if (serviceUrl === null) return "No Runwait is beside this sandbox.";
  const url = `${serviceUrl}/api/v1/attempts/${encodeURIComponent(id)}/${action === "guard" ? "claim" : "status"}`;
  const body = action === "guard" ? JSON.stringify({ run_id: run.id, sha: run.sha }) : reportOf(run, inputs);

  for (const giveUpAt = Date.now() + (isRerun ? RERUN_PATIENCE_MS : PATIENCE_MS); Date.now() < giveUpAt;) {
    const headers = { authorization: `Bearer ${await runner.tokenFor(run, inputs.audience ?? "runwait")}` };
    const reply = await fetch(url, {
      method: "POST",
      headers,
      body,
      signal: AbortSignal.timeout(10_000),
    }).catch(() => null);
    const problem = (await reply?.json().catch(() => null)) as { detail?: string } | null;
    await runner.pass(reply && reply.status < 500 ? 0 : 0.25);
    if (reply && reply.status < 500)
      return reply.ok || isRerun ? null : (problem?.detail ?? "Runwait refused.");
  }
  return isRerun ? null : "Runwait is unreachable.";
}

function reportOf(run: Run, { status = "", message, outputs = "" }: Partial<Record<string, string>>): string {
  const pairs = [...outputs.matchAll(OUTPUT)].map(
    ([, name = "", , lines, assigned, , unquoted]) => [name, lines ?? assigned ?? unquoted] as const,
  );
  const given = status.toLowerCase();
  const word = given in STATUS_WORDS ? STATUS_WORDS[given] : given;
  const fields = JSON.stringify({
    ...(word && { status: word }),
    run_attempt: run.earlierAttempts.length + 1,
    message,
    outputs: {},
  });
  // As it was written, so that its numbers keep their spelling.
  const json = outputs.trim().startsWith("{") ? outputs : JSON.stringify(Object.fromEntries(pairs));
  return `${fields.slice(0, -"{}}".length)}${json}}`;
}
