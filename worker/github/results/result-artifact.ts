import Type from "typebox";
import { Nullable } from "#shared/schemas/fields";
import { validator } from "#shared/schemas/validator";
import { LIMITS } from "#shared/task/basics/limits";
import type { ArtifactReading } from "#shared/task/facts";
import type { Run } from "#shared/task/types";
import { Unavailable } from "../client/errors.ts";
import type { GitHub } from "../client/github.ts";
import { readPages } from "../client/pages.ts";
import { fetchLatestAttempt } from "../runs.ts";
import { readResultFile, TOO_LARGE, unusable } from "./result-file.ts";

// Room for a zip's own records around a result that is stored uncompressed.
const MOST_DOWNLOADED = 2 * LIMITS.resultBytes;
const DOWNLOAD_TIMEOUT_MS = 20_000;

const validateArtifacts = validator(
  Type.Object({
    artifacts: Type.Array(
      Type.Object({
        id: Type.Integer(),
        name: Type.String(),
        size_in_bytes: Type.Optional(Type.Integer()),
        created_at: Type.Optional(Nullable(Type.String())),
      }),
    ),
  }),
);

/** What our attempt of a run left under this name. It throws for any trouble that might hide the answer. */
export async function fetchResult(
  github: GitHub,
  repository: string,
  run: Run,
  name: string,
): Promise<ArtifactReading> {
  const first = await findFirstArtifact(github, repository, run.id, name);
  const madeInTime = first !== undefined && first.createdAt <= run.updatedAt;
  if (!first && run.conclusion !== "success") return { kind: "missing" };
  if (!madeInTime) {
    // Older servers list an artifact only after its run, so a late one is a re-run's only if there was a re-run.
    const latest = await fetchLatestAttempt(github, repository, run.id, {});
    if (!latest) throw new Unavailable("GitHub answered 404 for the run.");
    if (latest.runAttempt > 1) return { kind: "replaced" };
  }
  if (!first) return { kind: "missing" };

  const call = {
    route: "GET /repos/{owner}/{repo}/actions/artifacts/{artifact_id}/zip",
    params: { artifact_id: first.id },
  };
  const stream = await github.download(repository, call, AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS));
  if (stream === "not found") throw new Unavailable("GitHub lists the artifact, but answered 404 for it.");
  if (stream === "expired") return unusable(name, "it has expired or was deleted");
  let bytes = Buffer.alloc(0);
  for await (const chunk of stream) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MOST_DOWNLOADED) return unusable(name, TOO_LARGE);
  }
  return readResultFile(name, bytes, first.size);
}

/** Artifacts are listed by run. One attempt cannot make two of a name, so any later one is a re-run's. */
async function findFirstArtifact(github: GitHub, repository: string, run_id: string, name: string) {
  const listing = {
    call: { route: "GET /repos/{owner}/{repo}/actions/runs/{run_id}/artifacts", params: { run_id, name } },
    project: (data: unknown) => ({
      items: validateArtifacts(data).artifacts.map((artifact) => ({
        id: artifact.id,
        name: artifact.name,
        size: artifact.size_in_bytes ?? null,
        createdAt: Date.parse(artifact.created_at ?? "") || 0,
      })),
    }),
  };
  const listed = await readPages(github, repository, listing, {});
  if (!listed) throw new Unavailable("GitHub answered 404 for the run's artifacts.");
  return listed.items
    .filter((artifact) => artifact.name === name)
    .sort((a, b) => a.createdAt - b.createdAt || a.id - b.id)[0];
}
