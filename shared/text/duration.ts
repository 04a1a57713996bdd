const NUMBER = String.raw`(\d{1,12}(?:\.\d{0,9})?|\.\d{1,9})`;
const DURATION = new RegExp(`^(?=.)(?:${NUMBER}d)?(?:${NUMBER}h)?(?:${NUMBER}m)?(?:${NUMBER}s|^${NUMBER})?$`);
const SECONDS = [86_400, 3600, 60, 1, 1];

/** Reads `90`, `30m` or `1h30m`. */
export function secondsIn(text: string): number | null {
  const parts = DURATION.exec(text.trim());
  return parts && SECONDS.reduce((sum, unit, at) => sum + unit * Number(parts[at + 1] ?? 0), 0);
}

/** Such as `8s`, `2m05s` or `1h20m`. */
export function spanText(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  const two = (count: number) => String(Math.floor(count) % 60).padStart(2, "0");
  if (seconds < 60) return `${seconds}s`;
  return seconds < 3600
    ? `${Math.floor(seconds / 60)}m${two(seconds)}s`
    : `${Math.floor(seconds / 3600)}h${two(seconds / 60)}m`;
}
