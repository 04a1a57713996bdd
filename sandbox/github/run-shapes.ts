import type { Artifact, Job, Repository, Run, Timed, Workflow } from "./model.ts";
import {
  apiUrlOf,
  fill,
  links,
  LONG_AGO,
  minimalRepositoryShape,
  repositoryShape,
  timestamp,
  userShape,
  webUrlOf,
} from "./shapes.ts";

export const runUrls = (base: string, { repository, id }: Run) => ({
  url: `${apiUrlOf(base, repository)}/actions/runs/${id}`,
  html_url: `${webUrlOf(base, repository)}/actions/runs/${id}`,
});

export function workflowShape(base: string, repository: Repository, { id, name, file, enabled }: Workflow) {
  const url = `${apiUrlOf(base, repository)}/actions/workflows/${id}`;
  return {
    id,
    node_id: `W_${id}`,
    name,
    path: `.github/workflows/${file}`,
    state: enabled ? "active" : "disabled_manually",
    ...fill("created_at updated_at", LONG_AGO),
    url,
    ...links(url, "html badge"),
  };
}

export function runShape(base: string, run: Run, attempt = run.earlierAttempts.length + 1) {
  const urls = runUrls(base, run);
  const earlier = run.earlierAttempts[attempt - 1];
  const status = earlier ? "completed" : run.status;
  const committer = { name: "sandbox", email: "sandbox@example.com" };
  return {
    id: run.id,
    node_id: `WFR_${run.id}`,
    name: run.workflow.name,
    // GitHub may not evaluate `run-name` until the run leaves the queue.
    display_title: status === "queued" && attempt === 1 ? run.workflow.name : run.title,
    path: `.github/workflows/${run.workflow.file}`,
    workflow_id: run.workflow.id,
    run_number: run.number,
    run_attempt: attempt,
    event: run.event,
    status,
    conclusion: earlier ? earlier.conclusion : run.conclusion,
    head_branch: run.ref.replace(/^\w+\//, ""),
    head_sha: run.sha,
    head_commit: {
      id: run.sha,
      tree_id: run.sha,
      message: "A commit",
      timestamp: LONG_AGO,
      author: committer,
      committer,
    },
    check_suite_id: run.id,
    check_suite_node_id: `CS_${run.id}`,
    pull_requests: [],
    created_at: timestamp(run.createdAt),
    run_started_at: timestamp(run.earlierAttempts[attempt - 2]?.rerunAt ?? run.createdAt),
    updated_at: timestamp((earlier ?? run).updatedAt),
    ...fill("actor triggering_actor", userShape(base, run.actor)),
    ...fill("repository head_repository", minimalRepositoryShape(base, run.repository)),
    ...urls,
    ...links(urls.url, "jobs logs check_suite artifacts cancel rerun workflow"),
    previous_attempt_url: null,
  };
}

export function runEventShape(base: string, run: Run, action: string) {
  return {
    action,
    workflow_run: runShape(base, run),
    workflow: workflowShape(base, run.repository, run.workflow),
    repository: repositoryShape(base, run.repository),
    sender: userShape(base, run.actor),
  };
}

export function jobShape(base: string, run: Run, job: Job) {
  const { id, steps } = job;
  const timed = ({
    name,
    conclusion,
    isRunning,
    startedAt = run.createdAt,
    completedAt = run.updatedAt,
  }: Timed) => ({
    ...{ name, started_at: timestamp(startedAt) },
    ...(isRunning
      ? { status: "in_progress", conclusion: null, completed_at: null }
      : { status: "completed", conclusion, completed_at: timestamp(completedAt) }),
  });
  const { url, html_url } = runUrls(base, run);
  return {
    id,
    node_id: `CR_${id}`,
    run_id: run.id,
    run_url: url,
    ...timed(job),
    workflow_name: run.workflow.name,
    head_sha: run.sha,
    head_branch: run.ref.replace(/^\w+\//, ""),
    ...fill("url check_run_url", `${apiUrlOf(base, run.repository)}/actions/jobs/${id}`),
    html_url: `${html_url}/job/${id}`,
    created_at: timestamp(run.createdAt),
    steps: steps.map((step, index) => ({ ...timed(step), number: index + 1 })),
    labels: [],
    ...fill("runner_id runner_name runner_group_id runner_group_name", null),
  };
}

export function annotationShape(message: string) {
  return {
    path: ".github",
    ...fill("start_line end_line", 1),
    ...fill("start_column end_column title raw_details", null),
    annotation_level: "failure",
    message,
    blob_href: "",
  };
}

export function artifactShape(base: string, run: Run, artifact: Artifact) {
  const { id, name, bytes, expired = false, createdAt = run.createdAt } = artifact;
  const url = `${apiUrlOf(base, run.repository)}/actions/artifacts/${id}`;
  return {
    id,
    node_id: `A_${id}`,
    name,
    size_in_bytes: bytes.length,
    url,
    archive_download_url: `${url}/zip`,
    expired,
    ...fill("created_at updated_at", timestamp(createdAt)),
    expires_at: null,
  };
}
