// What a policy may say, and yet can never match or is read otherwise than its author would expect.
import { isGoverned } from "../admission/permissions.ts";
import { cronSurprises } from "../schedules/cron.ts";
import type { FieldError } from "../schemas/validator.ts";
import { claimWarnings } from "./claim-warnings.ts";
import type { CallerRule, Policy, Target } from "./policy-schema.ts";

export function policyWarnings(policy: Policy): FieldError[] {
  const under =
    (path: string) =>
    ({ field, message }: FieldError) => ({ field: path + field, message });
  return [
    ...[...policy.targets].flatMap(([name, target]) => targetWarnings(target).map(under(`targets.${name}`))),
    ...[...policy.callers].flatMap(([name, rule]) =>
      callerWarnings(rule, policy).map(under(`callers.${name}`)),
    ),
    ...unreachableCallers(policy),
    ...[...policy.schedules].flatMap(([name, { cron }]) =>
      cronSurprises(cron).map((message) => ({ field: `schedules.${name}.cron`, message })),
    ),
  ];
}

function targetWarnings({ refs = [], inputs = {} }: Target): FieldError[] {
  return [
    ...refs.flatMap((pattern, position) => {
      const message = refPatternProblem(pattern);
      return message === null ? [] : { field: `.refs[${position}]`, message };
    }),
    ...Object.entries(inputs)
      .filter(([, value]) => /\$\{/.test(String(value)))
      .map(([name]) => ({
        field: `.inputs.${name}`,
        message: "is sent as it is written, since nothing in a policy is expanded. Write the value itself",
      })),
  ];
}

function refPatternProblem(pattern: string): string | null {
  if (pattern.startsWith("!"))
    return "does not exclude anything, since ! has no meaning here. List only the refs that are allowed";
  if (/[\s~^:?[\\]|\$$|\.\.|^\//.test(pattern))
    return "can never match, since no ref has such a name and only * is a wildcard. Write one entry for each pattern";
  if (/[,|]/.test(pattern)) return "is read as one name. Write one entry for each pattern";
  if (/^(heads|tags|origin)\//.test(pattern))
    return "matches only a ref whose own name starts like that. Write the bare name, or start with refs/heads/ or refs/tags/";
  return null;
}

function callerWarnings(rule: CallerRule, policy: Policy): FieldError[] {
  const { allow, totp_secret_env, dry_run_only, operator } = rule;
  if (allow === undefined && !operator)
    return [
      ...claimWarnings(rule),
      {
        field: "",
        message: "may run nothing, since it has no allow. List its targets or repositories there",
      },
    ];
  return [
    ...claimWarnings(rule),
    ...(allow ?? []).flatMap((entry, position) => {
      const field = `.allow[${position}]`;
      if (policy.targets.get(entry)?.require_totp && totp_secret_env === undefined && !dry_run_only)
        return {
          field,
          message: `can never be used, since target ${entry} requires TOTP. Give the caller a totp_secret_env`,
        };
      return isGoverned(policy, entry.toLowerCase())
        ? {
            field,
            message: `starts nothing, since ${entry} is reachable only through targets. The caller may watch its runs and read their logs`,
          }
        : [];
    }),
  ];
}

/** The first rule that fits a token wins, so a rule after one that asks for less is never reached. */
function unreachableCallers({ callers }: Policy): FieldError[] {
  // Each rule is filed under one of its claims, so that thousands of rules are not all compared with each other.
  const earlier = new Map<string, { name: string; claims: string[] }[]>();
  return [...callers].flatMap(([name, { oidc }]) => {
    if (!oidc) return [];
    const scope = `${oidc.issuer.replace(/\/$/, "")} ${oidc.audience}`;
    const claims = Object.entries(oidc.claims).map(([claim, value]) => `${scope} ${claim}=${String(value)}`);
    const broader = claims
      .flatMap((claim) => earlier.get(claim) ?? [])
      .find((rule) => rule.claims.every((claim) => claims.includes(claim)));
    if (broader)
      return {
        field: `callers.${name}`,
        message: `can never match, since caller ${broader.name} comes first and admits all of its tokens. Move it above that one`,
      };

    const [rarest = ""] = claims.toSorted(
      (a, b) => (earlier.get(a)?.length ?? 0) - (earlier.get(b)?.length ?? 0),
    );
    earlier.set(rarest, [...(earlier.get(rarest) ?? []), { name, claims }]);
    return [];
  });
}
