import { type Command, Option } from "commander";
import { collect, commit, count, headerValue, seconds, taskId } from "./arguments.ts";
import type { Add } from "./program.ts";

export function clientCommands(program: Command, add: Add): void {
  const calling = (command: Command, retryFor: number) =>
    command
      .option("--json", "print only JSON on standard output")
      .option("--retry-for <time>", "how long to keep trying while the service is down", seconds, retryFor);
  const showing = (command: Command, retryFor: number) =>
    calling(command, retryFor)
      .addOption(
        new Option("--format <format>", "markdown is for a comment on a merge request")
          .choices(["text", "markdown"])
          .conflicts("json"),
      )
      .option("--allow-overtaken", "exit with 0 if a newer deploy took this one's place");
  const following = (command: Command) =>
    showing(command, 60)
      .option("--jobs", "show each run's jobs and steps, as a terminal does by default")
      .option("--no-jobs", "do not")
      .option("--timeout <time>", "stop waiting after this long; the task goes on", seconds)
      .option("--cancel-on-interrupt", "cancel the task on Ctrl-C or SIGTERM");
  const starting = (command: Command) =>
    following(command)
      .option("--no-wait", "print the task's id and leave")
      .option("--totp-code <code>", "for a target that requires TOTP")
      .option("--idempotency-key <key>", "makes running this command again safe too", headerValue);
  const submitting = (command: Command) =>
    starting(command)
      .option("--title <text>", "shown wherever the task is")
      .option("--notify <destination>", "notify this destination too", collect)
      .option("--step-timeout <time>", "how long the run may take", seconds)
      .option("--commit-status <OWNER/REPO@SHA>", "show each step as a status on this commit", commit)
      .option("--commit-status-name <name>", "added to the status's context, as for a leg of a matrix");
  const tasks = () => import("../commands/tasks.ts");

  program.commandsGroup("Client commands:");
  submitting(
    add(
      "run [OWNER/REPO] [WORKFLOW]",
      "submit a task and wait for its verdict",
      async () => (await import("../commands/run.ts")).run,
    )
      .option("-t, --target <name>", "a target from the policy file")
      .option("--file <path>", "a request as YAML or JSON; - reads standard input")
      .option("-r, --ref <ref>", "the branch or tag to run on")
      .option("--sha <commit>", "a full commit id: this commit or nothing")
      .option("--sha-input <name>", "the workflow's input that takes the commit")
      .option("--rollback", "let a forward_only target go back to an older commit")
      .option("-f, --raw-field <key=value>", "an input", collect)
      .option("-F, --field <key=value>", "an input; a value of @path is read from that file", collect)
      .option("--inputs-file <path>", "inputs as JSON or YAML; - reads standard input")
      .option("--dry-run", "say what would happen, and change nothing")
      .option("--no-dry-run", "apply, whatever the file says")
      .option("--result-artifact <name>", "the artifact that holds the workflow's results"),
  );
  submitting(
    add(
      "watch <OWNER/REPO|RUN-URL> [WORKFLOW]",
      "wait for a run that Runwait did not start",
      async () => (await import("../commands/watch.ts")).watch,
    )
      .option("--sha <commit>", "the full id of the commit that the run is on")
      .option("-r, --ref <ref>", "only a run on this branch or tag counts")
      .option("--event <name>", "what triggers the run (default: push)"),
  );
  following(add("wait <ID>", "wait for a task's verdict", async () => (await tasks()).wait));
  showing(
    add("status <ID>", "show a task", async () => (await tasks()).status),
    3,
  ).option("--exit-status", "exit as `wait` would");
  calling(
    add("list", "list tasks, newest first", async () => (await tasks()).list),
    3,
  )
    .addOption(new Option("-s, --status <status>", "only these").choices(["pending", "success", "failed"]))
    .option("-R, --repo <OWNER/REPO>", "only those with a step in this repository")
    .option("-t, --target <name>", "only those with a step for this target")
    .option("-L, --limit <count>", "at most this many", count, 20);
  calling(
    add("cancel <ID>", "cancel a task and its runs", async () => (await tasks()).cancel),
    60,
  ).option("--force", "also stop jobs that ignore a cancel, such as those under always()");
  showing(
    add("sync <ID>", "have a task re-read from GitHub, and show it", async () => (await tasks()).sync),
    3,
  ).option("--repair", "also search for missing runs, and retry refused follow-ups");
  starting(
    add(
      "retry <ID> [STEP...]",
      "retry failed steps, or start a manual one, and wait",
      async () => (await tasks()).retry,
    ),
  )
    .option("--force", "even if an earlier run may still be going")
    .option("--run-id <id>", "follow this run's latest attempt instead of starting another")
    .option("--with-dependents", "also run again the automatic steps that follow");
  calling(
    add("delete <ID>", "remove a task that has ended (operators)", async () => (await tasks()).remove),
    3,
  );

  program.commandsGroup("Target commands:");
  const targets = () => import("../commands/targets.ts");
  calling(
    add(
      "targets [TARGET]",
      "show what is deployed, running and waiting",
      async () => (await targets()).targets,
    ),
    3,
  );
  calling(
    add("pause <TARGET>", "hold a target's unsent steps (operators)", async () => (await targets()).pause),
    60,
  ).option("--reason <text>", "shown on each step that waits");
  calling(
    add("resume <TARGET>", "let them go again (operators)", async () => (await targets()).resume),
    60,
  );
  calling(
    add(
      "release <TARGET>",
      "free a turn held for a run that will never end (operators)",
      async () => (await targets()).release,
    ),
    3,
  ).option("--task <id>", "the task that holds it", taskId);

  program.commandsGroup("Schedule commands, for operators:");
  const schedules = () => import("../commands/schedules.ts");
  calling(
    add(
      "schedules",
      "show each schedule's next slot and last task",
      async () => (await schedules()).schedules,
    ),
    3,
  );
  const onSchedule = starting(
    add(
      "schedule <ACT> <NAME>",
      "run a schedule now, or pause or resume it",
      async () => (await schedules()).schedule,
    ),
  );
  onSchedule
    .option("--reason <text>", "why it is paused")
    .option("--force", "run it although its last task, or a run that it left, is still going")
    .registeredArguments[0]?.choices(["run", "pause", "resume"]);
}
