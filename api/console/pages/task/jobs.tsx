import type { ComponentChildren } from "preact";
import type { JobList, Progress } from "#shared/schemas/replies";
import { inWords, timeOfDay } from "../../format.ts";
import { Duration, ExternalLink } from "../../parts/values.tsx";
import type { Data } from "../../service/use-data.ts";

const LOOKS: Partial<Record<string, [tone: string, mark: string]>> = {
  success: ["good", "✓"],
  skipped: ["quiet", "–"],
  cancelled: ["quiet", "⊘"],
  in_progress: ["busy", "●"],
};

/** Every job of an active run, with the steps of those that are running. */
export function Jobs({ jobs, step, runId }: { jobs: Data<JobList>; step: string; runId: string }) {
  const run = jobs.data?.runs.find((found) => found.step === step && found.run_id === runId);
  const problem = jobs.error?.message ?? run?.problem;
  const age = run?.read_at ? `were last read at ${timeOfDay(run.read_at)}` : "have not been read";
  return (
    <>
      <ul class="jobs">
        {run?.jobs.map((job) => (
          <Line key={job.url} progress={job} name={<ExternalLink url={job.url}>{job.name}</ExternalLink>}>
            {job.status === "in_progress" && (
              <ul class="jobs">
                {job.steps.map((progress) => (
                  <Line progress={progress} name={progress.name} />
                ))}
              </ul>
            )}
          </Line>
        ))}
      </ul>
      {problem && (
        <p class="muted">
          Its jobs are not up to date, and {age}. {problem}
        </p>
      )}
    </>
  );
}

function Line(props: { progress: Progress; name: ComponentChildren; children?: ComponentChildren }) {
  const { status, conclusion, started_at, completed_at } = props.progress;
  const [tone, mark] = LOOKS[conclusion ?? status] ?? (conclusion ? ["bad", "✕"] : ["quiet", "○"]);
  const hasBegun = started_at !== null && (status === "in_progress" || completed_at !== null);
  return (
    <li data-tone={tone}>
      <span class="mark" role="img" aria-label={inWords(conclusion ?? status)}>
        {mark}
      </span>
      {props.name}
      {hasBegun && (
        <span class="muted">
          {" "}
          <Duration start={started_at} end={completed_at} />
        </span>
      )}
      {props.children}
    </li>
  );
}
