const DAY_MS = 86_400_000;

export const LIMITS = {
  steps: 100,
  rounds: 100,
  /** Past this, requests that would add more are refused. What is under way still ends. */
  events: 5000,
  reportsPerAttempt: 100,
  resultBytes: 256 * 1024,
  inputs: 25,
  inputCharacters: 65_535,
  defaultStepTimeoutMs: DAY_MS,
  /** GitHub cancels any run after 35 days. */
  maxStepTimeoutMs: 35 * DAY_MS,
  gateMs: 30 * DAY_MS,
  explanationMs: 10_000,
  resultMs: 600_000,
  /** For a phase that only waits on us. So long that no backlog or outage of ours is taken for a verdict. */
  unattendedMs: 35 * DAY_MS,
  strayWatchMs: DAY_MS,
} as const;
