/** When an attempt of a run began and ended, on GitHub's clock. */
export interface Span {
  startedAt: number;
  endedAt: number;
}

/**
 * Those of a run's artifacts, given oldest first, that one of its attempts made. GitHub lists them by run, and its
 * times are cut to the second. Where they do not tell, the first attempt gets the oldest and a re-run the newest.
 */
export function madeDuring<Artifact extends { createdAt: number | null }>(
  listed: Artifact[],
  { before, own, after }: { before: Span | null; own: Span; after: Span | null },
): Artifact[] {
  const precedesNext = (time: number) => !after || time < after.startedAt;
  // Older servers make an artifact only after its run, so one that is later than the end may still be its own.
  const isPossible = (time: number) =>
    (!before || time >= own.startedAt) && (time <= own.endedAt || precedesNext(time));
  const isCertain = (time: number | null) =>
    time === null ? !before && !after : (!before || time > before.endedAt) && precedesNext(time);

  const possible = listed.filter(({ createdAt }) => createdAt === null || isPossible(createdAt));
  const likeliest = possible.at(before ? -1 : 0);
  return possible.filter((artifact) => artifact === likeliest || isCertain(artifact.createdAt));
}
