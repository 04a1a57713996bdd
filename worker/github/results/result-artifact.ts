import Type from "typebox";
import { Nullable } from "#shared/schemas/fields";
import { validator } from "#shared/schemas/validator";
import type { ArtifactReading } from "#shared/task/changes/facts";
import type { FollowedStart } from "#shared/task/state/attempt";
import { LIMITS } from "#shared/task/state/limits";
import { Unavailable } from "../client/errors.ts";
import type { GitHub } from "../client/github.ts";
import { readPages } from "../client/pages.ts";
import { fetchAttempt, fetchLatestAttempt } from "../runs.ts";
import { madeDuring, type Span } from "./attempt-artifacts.ts";
import { readResultFile, saysFailed, TOO_LARGE, unusable } from "./result-file.ts";

// Room for a zip's own records around a result that is stored uncompressed.
const MOST_DOWNLOADED = 2 * LIMITS.resultBytes;
const MOST_OF_ONE_NAME = 10;
const DOWNLOAD_TIMEOUT_MS = 20_000;

const validateArtifacts = validator(
  Type.Object({
    artifacts: Type.Array(
      Type.Object({
        id: Type.Integer(),
        name: Type.String(),
        expired: Type.Optional(Type.Boolean()),
        size_in_bytes: Type.Optional(Type.Integer()),
        created_at: Type.Optional(Nullable(Type.String())),
      }),
    ),
  }),
);

/** What our attempt of a run left under this name. It throws for any failure that might hide the answer. */
export async function fetchResult(
  github: GitHub,
  repository: string,
  run: FollowedStart,
  name: string,
): Promise<ArtifactReading> {
  const attempt = run.start;
  const listed = await findArtifacts(github, repository, run.id, name);
  if (listed.length === 0 && run.conclusion !== "success") return { kind: "missing" };
  const isPlain =
    attempt === 1 &&
    listed.length === 1 &&
    listed.every(({ createdAt }) => (createdAt ?? 0) <= run.updatedAt);
  if (isPlain) return readAll(github, repository, listed);

  const { lastAttempt, madeBy } = await attemptsOf(github, repository, run, listed);
  const ours = await madeBy(attempt);
  if (ours.length > 0) return readAll(github, repository, ours);
  if (lastAttempt > attempt) return { kind: "replaced" };
  // The job that uploads it may have passed, and not been re-run.
  for (let earlier = attempt - 1; earlier >= 1; earlier -= 1) {
    const reading = await readAll(github, repository, await madeBy(earlier));
    if (reading.kind === "read") return { ...reading, earlierAttempt: earlier };
  }
  return { kind: "missing" };
}

async function attemptsOf(github: GitHub, repository: string, run: FollowedStart, listed: Artifact[]) {
  const { id: run_id, start: followed } = run;
  const latest = await fetchLatestAttempt(github, repository, run_id, {});
  if (!latest) throw new Unavailable("GitHub answered 404 for the run.");
  const lastAttempt = latest.runAttempt;
  const fetchSpan = async (attempt_number: number): Promise<Span> => {
    const seen =
      attempt_number >= lastAttempt
        ? latest
        : await fetchAttempt(github, repository, { run_id, attempt_number }, {});
    if (!seen) throw new Unavailable("GitHub answered 404 for an attempt of the run.");
    // Whatever touches a run later can move its `updated_at`, so the end that we saw comes first.
    const endedAt = attempt_number === followed ? run.updatedAt : seen.updatedAt;
    return { startedAt: seen.startedAt ?? seen.createdAt, endedAt };
  };
  const spans: Span[] = [];
  const spanOf = async (attempt: number) => (spans[attempt] ??= await fetchSpan(attempt));
  const madeBy = async (attempt: number) => {
    if (listed.length === 0) return [];
    return madeDuring(listed, {
      before: attempt > 1 ? await spanOf(attempt - 1) : null,
      own: await spanOf(attempt),
      after: attempt < lastAttempt ? await spanOf(attempt + 1) : null,
    });
  };
  return { lastAttempt, madeBy };
}

/** Two jobs can race to one name. The latest counts, unless another says that it failed. */
async function readAll(github: GitHub, repository: string, artifacts: Artifact[]): Promise<ArtifactReading> {
  const readings = [];
  for (const artifact of artifacts.slice(-MOST_OF_ONE_NAME))
    readings.unshift(await download(github, repository, artifact));
  return readings.find(saysFailed) ?? readings[0] ?? { kind: "missing" };
}

type Artifact = Awaited<ReturnType<typeof findArtifacts>>[number];

async function download(github: GitHub, repository: string, { id, name, size, expired }: Artifact) {
  if (expired) return unusable(name, "it has expired or was deleted");
  const call = {
    route: "GET /repos/{owner}/{repo}/actions/artifacts/{artifact_id}/zip",
    params: { artifact_id: id },
  };
  const stream = await github.download(repository, call, AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS));
  // If it is really gone, the next listing shows that.
  if (!stream) throw new Unavailable("GitHub lists the artifact, but answers that it is not there.");
  let bytes = Buffer.alloc(0);
  for await (const chunk of stream) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MOST_DOWNLOADED) return unusable(name, TOO_LARGE);
  }
  return readResultFile(name, bytes, size);
}

/** Oldest first. */
async function findArtifacts(github: GitHub, repository: string, run_id: string, name: string) {
  const listing = {
    call: { route: "GET /repos/{owner}/{repo}/actions/runs/{run_id}/artifacts", params: { run_id, name } },
    project: (data: unknown) => ({
      items: validateArtifacts(data).artifacts.map((artifact) => ({
        id: artifact.id,
        name: artifact.name,
        expired: artifact.expired === true,
        size: artifact.size_in_bytes ?? null,
        createdAt: Date.parse(artifact.created_at ?? "") || null,
      })),
    }),
  };
  const listed = await readPages(github, repository, listing, {});
  if (!listed) throw new Unavailable("GitHub answered 404 for the run's artifacts.");
  return listed.items
    .filter((artifact) => artifact.name === name)
    .sort((a, b) => (a.createdAt ?? 0) - (b.createdAt ?? 0) || a.id - b.id);
}
