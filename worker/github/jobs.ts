import Type, { type Static } from "typebox";
import { Nullable } from "#shared/schemas/fields";
import { validator } from "#shared/schemas/validator";
import { Unavailable } from "./client/errors.ts";
import type { GitHub, Meter } from "./client/github.ts";
import { readPages } from "./client/pages.ts";
import type { Job, Timed } from "./results/job-causes.ts";

export const MaybeText = Type.Optional(Nullable(Type.String()));
const Timing = Type.Object({
  name: Type.String(),
  status: Type.Optional(Type.String()),
  conclusion: MaybeText,
  started_at: MaybeText,
  completed_at: MaybeText,
});
const validateJobs = validator(
  Type.Object({
    jobs: Type.Array(
      Type.Object({
        ...Timing.properties,
        id: Type.Integer(),
        html_url: MaybeText,
        steps: Type.Optional(Type.Array(Timing)),
      }),
    ),
  }),
);

export interface Source {
  github: GitHub;
  repository: string;
  signal: AbortSignal;
}

export async function fetchJobs(
  { github, repository, signal, poll }: Source & { poll?: Meter },
  run_id: string,
  attempt = 1,
): Promise<Job[]> {
  const call = {
    route: "GET /repos/{owner}/{repo}/actions/runs/{run_id}/attempts/{attempt}/jobs",
    params: { run_id, attempt },
  };
  const project = (data: unknown) => ({
    items: validateJobs(data).jobs.map((job) => ({
      ...timed(job),
      id: job.id,
      url: job.html_url ?? null,
      steps: (job.steps ?? []).map(timed),
    })),
  });
  const listed = await readPages(github, repository, { call, project }, { signal, poll });
  if (!listed) throw new Unavailable("GitHub answered 404.");
  return listed.items;
}

function timed({ name, status, conclusion, started_at, completed_at }: Static<typeof Timing>): Timed {
  // As in a log: in UTC, whatever offset GitHub gives here.
  const second = (time: string | null = null) =>
    (new Date(time ?? NaN).toJSON() as string | null)?.slice(0, 19) ?? null;
  return {
    name,
    status,
    conclusion: conclusion ?? "",
    startedAt: second(started_at),
    completedAt: second(completed_at),
  };
}
