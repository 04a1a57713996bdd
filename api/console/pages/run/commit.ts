import type { TargetView } from "#shared/schemas/service-replies";

const SHA_LENGTH = 40;

/** GitHub needs a whole SHA. A short one can be completed only if the Targets page shows that commit. */
export function completedCommit(typed: string, repository: string, targets: TargetView[]): string | null {
  const start = typed.trim().toLowerCase();
  if (start.length < 7 || start.length >= SHA_LENGTH) return null;
  const known = targets
    .filter((target) => target.repository === repository)
    .flatMap(({ last_success, running, waiting }) => [last_success, ...running, ...waiting])
    .flatMap((deploy) => deploy?.sha ?? []);
  const [only, ...others] = new Set(known.filter((sha) => sha.startsWith(start)));
  return others.length === 0 ? (only ?? null) : null;
}

export function checkedCommit(typed: string): string | undefined {
  const sha = typed.trim();
  if (sha === "") return undefined;
  if (!/^[0-9a-f]+$/i.test(sha))
    throw new Error(
      "Commit takes a commit's id, of digits and the letters a to f. A name goes under Branch or tag.",
    );
  if (sha.length !== SHA_LENGTH)
    throw new Error(
      `Commit needs the whole id, of ${SHA_LENGTH} characters, and this has ${sha.length}. Copying a commit in the console gives all of it.`,
    );
  return sha;
}
