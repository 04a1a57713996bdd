import { Secret } from "otpauth";
import type { Grant } from "#shared/admission/permissions";
import { type Environment, StartupError } from "#shared/config/environment";
import type { CallerRule, Policy } from "#shared/config/policy-schema";
import { ADMIN } from "#shared/task/state/ids";
import type { Requester } from "#shared/task/state/task";
import { sha256 } from "#shared/text/digest";

export interface Caller extends Grant {
  operator: boolean;
  tokenDigest: string | null;

  oidc: NonNullable<CallerRule["oidc"]> | null;
  totpSecret: Secret | null;
  isolateBy: string | null;
  maxPending: number | null;
  /** Whose tasks and idempotency keys it has. */
  owner: string;
  requester: Requester;
}

export function readCallers(policy: Policy, env: Environment): Caller[] {
  const callers = [...policy.callers].flatMap(([name, rule]) => {
    const { previous_token_sha256: previous } = rule;
    // The same caller under each token, so that a session ends with the one that opened it.
    const rules = previous === undefined ? [rule] : [rule, { ...rule, token_sha256: previous }];
    return rules.map((one) => callerFrom(name, one, env));
  });
  const adminToken = env.token("RUNWAIT_ADMIN_TOKEN");
  if (adminToken !== null) {
    callers.push({
      ...callerFrom(ADMIN, { token_sha256: sha256(adminToken), operator: true }, env),
      admin: true,
    });
  }
  if (callers.length === 0) {
    throw new StartupError(
      "Nobody could authenticate. Set RUNWAIT_ADMIN_TOKEN, or name callers in RUNWAIT_CONFIG.",
    );
  }
  return callers;
}

function callerFrom(name: string, rule: CallerRule, env: Environment): Caller {
  return {
    name,
    admin: false,
    operator: rule.operator ?? false,
    allow: rule.allow ?? [],
    marks: rule.commit_status ?? [],
    dryRunOnly: rule.dry_run_only ?? false,
    tokenDigest: rule.token_sha256?.toLowerCase() ?? null,

    oidc: rule.oidc ?? null,
    isolateBy: rule.isolate_by ?? null,
    maxPending: rule.max_pending ?? null,
    owner: name,
    requester: { name, repository: null, ref: null, actor: null, jobUrl: null },
    totpSecret: rule.totp_secret_env === undefined ? null : readTotpSecret(rule.totp_secret_env, name, env),
  };
}

function readTotpSecret(variable: string, callerName: string, env: Environment): Secret {
  // Authenticator apps show secrets in lower case and in groups of four.
  const base32 = env
    .secret(variable)
    ?.replace(/[\s-]|=+$/g, "")
    .toUpperCase();
  if (base32 === undefined)
    throw new StartupError(`${variable} is not set, and callers.${callerName} needs it.`);
  if (!/^[A-Z2-7]{16,}$/.test(base32))
    throw new StartupError(`${variable} must be at least 16 base32 characters.`);
  return Secret.fromBase32(base32);
}
