// Why an identity token was refused, and which setting to change. A reply goes to someone who has not authenticated,
// so it repeats only what is in their own token.
import { errors, type JWTPayload } from "jose";
import { namesOwner } from "#shared/config/policy-mistakes";
import { claimIn } from "./identity.ts";

const TELLING_CLAIMS = [
  "repository_id",
  "repository_owner_id",
  "project_id",
  "namespace_id",
  "ref",
  "environment",
];

export const quoted = (value: unknown): string => JSON.stringify(value ?? null).slice(0, 200);

/** `audienceSetting` names where the accepted audience is set. */
export function whyNotVerified(error: errors.JOSEError, audienceSetting: string): string {
  if (error instanceof errors.JWTExpired)
    return "The identity token has expired. Get a new one for each request; on GitLab, raise the job's timeout.";
  if (!(error instanceof errors.JWTClaimValidationFailed))
    return "The identity token is not valid, since its signature is not its issuer's. Send it whole, as the issuer gave it.";
  if (error.claim === "aud")
    return `The identity token's audience (aud) is ${quoted(error.payload.aud)}, which is not accepted. Ask for a token with the audience in ${audienceSetting}, or change that.`;
  if (error.claim === "nbf")
    return "The identity token is not valid yet (nbf). Check the clocks of the service and the issuer.";
  return `The identity token is not valid, since its claim ${error.claim} is missing or wrong. Get a new one from the issuer.`;
}

interface Rule {
  audience: string;
  claims: Record<string, string | boolean>;
}

/** The claims in which a token differs from a rule. */
export function differences(token: JWTPayload, { audience, claims }: Rule): string[] {
  return [
    ...([token.aud].flat().includes(audience) ? [] : ["aud"]),
    ...Object.keys(claims).filter((name) => claimIn(token, name) !== String(claims[name])),
  ];
}

/** A rule's other claims are named only to a job of the owner that the rule admits. */
export function whyNoRuleFits(token: JWTPayload, rules: Rule[]): string {
  const has = (name: string) =>
    `${name} ${name === "aud" ? quoted(token.aud) : (claimIn(token, name)?.slice(0, 200) ?? "missing")}`;
  const isSameOwner = (rule: Rule) =>
    Object.entries(rule.claims).some(
      ([name, value]) =>
        namesOwner(name) && claimIn(token, name)?.toLowerCase() === String(value).toLowerCase(),
    );
  const [nearest] = rules
    .filter(isSameOwner)
    .map((rule) => differences(token, rule))
    .sort((a, b) => a.length - b.length);
  const telling = TELLING_CLAIMS.filter((name) => claimIn(token, name) !== null);
  return [
    "The identity token is genuine, but its claims match no caller in the policy.",
    `It has ${telling.map(has).join(", ") || "others"}.`,
    nearest
      ? `The nearest caller does not allow its ${nearest.map(has).join(", ")}. An operator can change that caller's oidc.claims, which are compared exactly.`
      : "An operator can add a caller with such oidc.claims.",
  ].join(" ");
}
