name: Runwait
description: Runs a workflow through a Runwait service, waits for its verdict, and fails if it failed.
branding: { icon: play-circle, color: blue }
inputs:
  url: { description: The service's address., required: true }
  target: { description: A target from the service's policy file. }
  repository: { description: "OWNER/REPO, in place of a target." }
  workflow: { description: "The workflow's file name, with repository." }
  ref: { description: "The branch or tag to run on. With watch, only a run on it counts." }
  sha: { description: "A full commit id: this commit or nothing." }
  sha-input: { description: "The workflow's input that takes the commit, with repository." }
  watch:
    description: A run's URL, or true for the run of workflow on sha, by default this repository's commit. It starts nothing.
  event: { description: "With watch: what triggers the run. The default is push." }
  commit-status:
    { description: "true shows each step as a status on this commit, or the pull request's head." }
  commit-status-name:
    { description: "Added to the status's context, so that each leg of a matrix has its own." }
  allow-overtaken:
    { description: "true passes the step, with a notice, if a newer deploy took this one's place." }
  rollback: { description: "true lets a forward_only target go back to an older commit." }
  inputs:
    {
      description: "The workflow's inputs: a JSON object, or one key=value a line. For many lines, key<<END.",
    }
  request: { description: "A whole request as JSON, such as a pipeline. The other inputs add to it." }
  title: { description: "Shown wherever the task is, up to 200 characters." }
  dry-run: { description: "true says what would happen, and changes nothing." }
  result-artifact: { description: The artifact that holds the workflow's results. }
  totp-code: { description: For a target that requires TOTP. }
  wait: { description: "false submits the task and leaves.", default: "true" }
  jobs: { description: "true logs the run's jobs and steps as they begin and end." }
  timeout:
    { description: "How long to wait before the step fails, in seconds or as in 30m. The task goes on." }
  cancel-on-interrupt: { description: "true cancels the task if this job is cancelled.", default: "false" }
  idempotency-key:
    {
      description: Makes a re-run of this job follow the same task instead of starting another. It says when it does.,
    }
  audience: { description: The audience of the job's OIDC token., default: runwait }
  token: { description: "A caller's token, in place of the job's OIDC token." }
outputs:
  task-id: { description: The task's id. }
  status: { description: "pending, success or failed." }
  state: { description: The task's state. }
  error-code: { description: "Why it failed, or empty." }
  run-id: { description: The latest run's id. }
  run-url: { description: The latest run's link. }
  sha: { description: The commit of the last step that has one. }
  outputs: { description: "What the workflow reported, as a JSON object." }
  actions: { description: "What was or would be done, as a JSON list." }
  applied-count: { description: How many actions were applied. }
runs:
  using: node24
  main: main.mjs
  post: post.mjs
