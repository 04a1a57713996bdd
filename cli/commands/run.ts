import { fstatSync } from "node:fs";
import { messageOf } from "#shared/text/message-of";
import type { YamlFile } from "#shared/text/yaml-file";
import { RefusedError, type SlackRequest } from "../client/index.ts";
import { UsageError } from "../exit.ts";
import { type CommitStatusFlags, commitStatusFrom } from "./commit-status.ts";
import { follow, type FollowFlags } from "./follow.ts";
import { type InputFlags, inputsFrom } from "./inputs.ts";

export interface RunFlags extends FollowFlags, InputFlags, CommitStatusFlags {
  title?: string;
  target?: string;
  file?: string;
  inputsFile?: string;
  ref?: string;
  sha?: string;
  shaInput?: string;
  rollback?: boolean;

  dryRun?: boolean;
  notify?: string[];
  totpCode?: string;
  resultArtifact?: string;
  stepTimeout?: number;
  idempotencyKey?: string;
}

export async function run(
  repository: string | undefined,
  workflow: string | undefined,
  flags: RunFlags,
): Promise<number> {
  const sources = [repository, flags.target, flags.file].filter((source) => source !== undefined);
  if (sources.length !== 1 || (repository === undefined) !== (workflow === undefined)) {
    throw new UsageError("Name one thing to run: OWNER/REPO WORKFLOW, or --target NAME, or --file PATH.");
  }

  const fromStandardInput = [
    flags.file,
    flags.inputsFile,
    ...(flags.field ?? []).map((pair) => pair.replace(/^[^=]*=@/, "")),
  ].filter((path) => path === "-");
  if (fromStandardInput.length > 1) throw new UsageError("Only one flag can read standard input.");

  const file =
    flags.file === undefined
      ? null
      : await readMapFile(flags.file, "a request, such as `target: NAME` or `steps: […]`");
  const base = (file?.value ?? {}) as {
    inputs?: object;
    notify?: unknown;
    commit_status?: CommitStatusFlags["commitStatus"];
  };
  const listed =
    flags.inputsFile === undefined
      ? null
      : await readMapFile(flags.inputsFile, 'inputs, such as {"name": "value"}', "inputs");
  const inputs = [...Object.entries(listed?.value ?? {}), ...inputsFrom(flags)];
  if (flags.json && !file && !listed && inputs.length === 0 && hasPipedInput())
    console.error(
      "runwait: --json only shapes the output, and no inputs are being sent. To read them from the pipe, add --inputs-file -",
    );
  const fromFlags = {
    repository,
    workflow,
    title: flags.title,
    target: flags.target,
    ref: flags.ref,
    sha: flags.sha,
    sha_input: flags.shaInput,
    rollback: flags.rollback,
    commit_status: commitStatusFrom(flags, base.commit_status),
    inputs: inputs.length > 0 ? { ...base.inputs, ...Object.fromEntries(inputs) } : undefined,
    dry_run: flags.dryRun,
    notify: flags.notify && [...new Set([base.notify ?? [], flags.notify].flat())],
    totp_code: flags.totpCode,
    result_artifact: flags.resultArtifact,
    timeout_seconds: flags.stepTimeout,
  };
  const given = Object.fromEntries(Object.entries(fromFlags).filter(([, value]) => value !== undefined));
  const request = { ...base, ...given };

  const options = { idempotencyKey: flags.idempotencyKey, timeoutSeconds: flags.timeout };
  return follow(flags, (client) =>
    ("workspaces" in request
      ? client.reconcileSlack(request as SlackRequest, options)
      : client.submit(request as object, options)
    ).catch((error: unknown) => {
      throw file ? withLines(error, file, flags.file ?? "", given) : error;
    }),
  );
}

/** It is not read to find out: it may belong to the loop that runs this command. */
function hasPipedInput(): boolean {
  const input = fstatSync(0);
  return input.isFIFO() || input.isSocket() || (input.isFile() && input.size > 0);
}

async function readMapFile(path: string, expected: string, field?: string): Promise<YamlFile> {
  const { readYamlFile } = await import("#shared/text/yaml-file");
  try {
    const file = readYamlFile(path === "-" ? 0 : path, field);
    if (typeof file.value === "object" && file.value !== null && !Array.isArray(file.value)) return file;
    throw new Error(`it must hold ${expected}`);
  } catch (error) {
    throw new UsageError(`${path === "-" ? "standard input" : path}: ${messageOf(error)}`);
  }
}

function withLines(error: unknown, file: YamlFile, path: string, fromFlags: object): unknown {
  if (!(error instanceof RefusedError) || !error.problem.errors) return error;
  const lines = error.problem.errors.map(({ field, message }) => {
    const line = file.lineOf(field);
    const flagged = line === null && (field.split(/[.[]/)[0] ?? "") in fromFlags;
    return `${flagged ? "from a flag" : `${path} line ${line ?? 1}`}: ${field} ${message}`;
  });
  return new UsageError(lines.join("\n"));
}
