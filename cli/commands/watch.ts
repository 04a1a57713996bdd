import { UsageError } from "../exit.ts";
import { follow, type FollowFlags } from "./follow.ts";

interface WatchFlags extends FollowFlags {
  sha?: string;
  event?: string;
  title?: string;
  notify?: string[];
  stepTimeout?: number;
  commitStatus?: { repository: string; sha: string };
  idempotencyKey?: string;
}

export function watch(subject: string, workflow: string | undefined, flags: WatchFlags): Promise<number> {
  const { sha, event, title, notify } = flags;
  const byUrl = subject.includes("/actions/runs/");
  if (byUrl ? (workflow ?? sha ?? event) !== undefined : workflow === undefined || sha === undefined)
    throw new UsageError("Name the run: by its URL alone, or as OWNER/REPO WORKFLOW --sha COMMIT.");
  const request = {
    watch: byUrl ? { run_url: subject } : { repository: subject, workflow, sha, event },
    ...{ title, notify, timeout_seconds: flags.stepTimeout, commit_status: flags.commitStatus },
  };
  return follow(flags, (client) =>
    client.submit(request, { idempotencyKey: flags.idempotencyKey, timeoutSeconds: flags.timeout }),
  );
}
