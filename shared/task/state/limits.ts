const DAY_MS = 86_400_000;

export const LIMITS = {
  steps: 100,
  rounds: 100,
  /** Past this, requests that would add more are refused. What is under way still ends. */
  events: 5000,
  reportsPerAttempt: 100,
  /** For each step, how many starts of its runs may have reports that no attempt heard. */
  lateReports: 100,
  resultBytes: 256 * 1024,
  inputs: 25,
  inputCharacters: 65_535,
  defaultStepTimeoutMs: DAY_MS,
  /** GitHub cancels any run after 35 days. */
  maxStepTimeoutMs: 35 * DAY_MS,
  gateMs: 30 * DAY_MS,
  explanationMs: 10_000,
  resultMs: 600_000,
  /** For a phase that waits only for a worker. It is long, so that a backlog or an outage of ours fails no step. */
  unattendedMs: 35 * DAY_MS,
  /** How long a run that no verdict waits for is still polled. */
  leftRunPollingMs: DAY_MS,
} as const;
