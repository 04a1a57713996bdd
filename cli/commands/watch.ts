import { UsageError } from "../exit.ts";
import { type CommitStatusFlags, commitStatusFrom } from "./commit-status.ts";
import { follow, type FollowFlags } from "./follow.ts";

interface WatchFlags extends FollowFlags, CommitStatusFlags {
  sha?: string;
  event?: string;
  title?: string;
  notify?: string[];
  stepTimeout?: number;
  ref?: string;
  idempotencyKey?: string;
}

export function watch(subject: string, workflow: string | undefined, flags: WatchFlags): Promise<number> {
  const { sha, ref, event, title, notify } = flags;
  const byUrl = subject.includes("/actions/runs/");
  if (byUrl ? (workflow ?? sha ?? ref ?? event) !== undefined : workflow === undefined || sha === undefined)
    throw new UsageError("Name the run: by its URL alone, or as OWNER/REPO WORKFLOW --sha COMMIT.");
  const request = {
    watch: byUrl ? { run_url: subject } : { repository: subject, workflow, sha, ref, event },
    ...{ title, notify, timeout_seconds: flags.stepTimeout, commit_status: commitStatusFrom(flags) },
  };
  return follow(flags, (client) =>
    client.submit(request, { idempotencyKey: flags.idempotencyKey, timeoutSeconds: flags.timeout }),
  );
}
