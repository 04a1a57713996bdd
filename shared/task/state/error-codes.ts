/** GitHub said no, or showed that the commit would be wrong, so nothing was started. */
export const REFUSAL_CODES = [
  "repository_not_found",
  "repository_renamed",
  "workflow_not_found",
  "workflow_disabled",
  "workflow_not_dispatchable",
  "workflow_invalid",
  "ref_not_found",
  "unexpected_inputs",
  "missing_input",
  "invalid_input",
  "too_many_inputs",
  "inputs_too_large",
  "permission_denied",
  "bad_credentials",
  "app_not_installed",
  "github_refused",
  "ref_moved",
  "commit_not_on_ref",
  "stale_commit",
] as const;

export const ERROR_CODES = [
  ...REFUSAL_CODES,
  "unreachable",
  "dispatch_unconfirmed",
  "run_not_found",
  "run_ambiguous",
  "run_failed",
  "run_cancelled",
  "run_timed_out",
  "run_deleted",
  "reported_failure",
  "result_unreadable",
  "step_timed_out",
  "cancelled",
  "pull_request_closed",
  "pull_request_unreadable",
  "gate_timed_out",
  "reconcile_failed",
  "internal_error",
  "missing_output",
  "wrong_commit",
  "superseded",
  "turn_timed_out",
] as const;

export type RefusalCode = (typeof REFUSAL_CODES)[number];
export type ErrorCode = (typeof ERROR_CODES)[number];

export interface Failure {
  code: ErrorCode;
  message: string;
}
