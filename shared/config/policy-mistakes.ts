import { orderFor, ordersIn } from "../admission/order.ts";
import type { FieldError } from "../schemas/validator.ts";
import { ADMIN, MARKER_INPUT } from "../task/state/ids.ts";
import { didYouMean } from "../text/similar.ts";
import { isHttpUrl, isLoopback } from "./environment.ts";
import type { CallerRule, DestinationRule, Policy, Target } from "./policy-schema.ts";

// Anyone can get a token from GitHub or GitLab for any audience. Only these say whose job it is.
// `job_workflow_ref` is not among them: anyone may call a public reusable workflow.
const REPOSITORY_CLAIMS = [
  "repository_id",
  "repository",
  "workflow_ref",
  "project_id",
  "project_path",
  "sub",
];
const OWNER_CLAIMS = [
  ...REPOSITORY_CLAIMS,
  ...["repository_owner_id", "repository_owner", "enterprise_id", "namespace_id", "namespace_path"],
];

export const namesOwner = (claim: string): boolean => OWNER_CLAIMS.includes(claim);

/** The claim that would keep apart the repositories which a rule admits as one caller. Null if there is no need. */
export function isolationFor({ oidc, isolate_by }: CallerRule): string | null {
  if (!oidc || isolate_by !== undefined || REPOSITORY_CLAIMS.some((claim) => claim in oidc.claims))
    return null;
  return "namespace_id" in oidc.claims || "namespace_path" in oidc.claims ? "project_id" : "repository_id";
}

type Check = [field: string, isWrong: boolean, message: string];

/** What the schema cannot see: references between sections, and rules that would admit too much. */
export function policyMistakes(policy: Policy): FieldError[] {
  const section = <Entry>(
    name: string,
    entries: Map<string, Entry>,
    check: (entry: Entry, key: string) => Check[],
  ) =>
    [...entries].flatMap(([key, entry]) =>
      check(entry, key)
        .filter(([, isWrong]) => isWrong)
        .map(([field, , message]) => ({ field: `${name}.${key}${field}`, message })),
    );
  const [limits, sharedDigests] = [limitsByGroup(policy), digestsInSeveralCallers(policy)];
  return [
    ...section("targets", policy.targets, (target, name) => checkTarget(target, name, policy, limits)),
    ...section("callers", policy.callers, (caller, name) => checkCaller(caller, name, policy, sharedDigests)),
    ...section("notifications", policy.notifications, checkDestination),
  ];
}

/** For each group, every limit that it is given, with the first target to give it. */
type Limits = Map<string, Map<number, string>>;

function limitsByGroup(policy: Policy): Limits {
  const groups: Limits = new Map();
  for (const [name, order] of ordersIn(policy)) {
    if (!order) continue;
    const limits = groups.get(order.group) ?? new Map<number, string>();
    if (!limits.has(order.limit)) groups.set(order.group, limits.set(order.limit, name));
  }
  return groups;
}

function digestsInSeveralCallers({ callers }: Policy): Set<string> {
  const [seen, shared] = [new Set<string>(), new Set<string>()];
  for (const { token_sha256, previous_token_sha256 } of new Set(callers.values())) {
    const own = new Set(
      [token_sha256, previous_token_sha256].flatMap((digest) => digest?.toLowerCase() ?? []),
    );
    for (const digest of own) (seen.has(digest) ? shared : seen).add(digest);
  }
  return shared;
}

function checkTarget(target: Target, name: string, policy: Policy, limits: Limits): Check[] {
  const { inputs = {}, dry_run_input, sha_input, notify = [] } = target;
  const order = orderFor(name, target);
  const [, rival] =
    [...(limits.get(order?.group ?? "") ?? [])].find(([limit]) => limit !== order?.limit) ?? [];
  const fixes = (input: string) =>
    Object.keys(inputs).some((name) => name.toLowerCase() === input.toLowerCase());
  return [
    [".inputs", fixes(MARKER_INPUT), `must not set ${MARKER_INPUT}`],
    [".dry_run_input", dry_run_input?.toLowerCase() === MARKER_INPUT, `must not be ${MARKER_INPUT}`],
    [".dry_run_input", dry_run_input !== undefined && fixes(dry_run_input), "must not also be a fixed input"],
    [".sha_input", sha_input !== undefined && fixes(sha_input), "must not also be a fixed input"],
    [
      ".sha_input",
      sha_input !== undefined &&
        [MARKER_INPUT, dry_run_input?.toLowerCase()].includes(sha_input.toLowerCase()),
      `must not be ${MARKER_INPUT} or the dry_run_input`,
    ],
    [
      ".concurrency",
      rival !== undefined,
      `must have the same limit as target ${rival ?? ""}, which shares its group`,
    ],
    ...notify.map((destination, index): Check => [
      `.notify[${index}]`,
      !policy.notifications.has(destination),
      "must be a destination that notifications defines",
    ]),
  ];
}

function checkCaller(caller: CallerRule, name: string, policy: Policy, sharedDigests: Set<string>): Check[] {
  const { oidc, token_sha256: digest, previous_token_sha256: previous, allow = [] } = caller;
  const isAnothers = (wanted = "") => sharedDigests.has(wanted.toLowerCase());
  return [
    ["", name === ADMIN, "is the admin token's name; choose another"],
    ["", (oidc === undefined) === (digest === undefined), "must have either token_sha256 or oidc"],
    [".token_sha256", isAnothers(digest), "is also another caller's"],
    [".previous_token_sha256", isAnothers(previous), "is also another caller's"],
    [".previous_token_sha256", previous !== undefined && digest === undefined, "needs token_sha256"],
    [".isolate_by", caller.isolate_by !== undefined && !oidc, "names a claim, so it needs oidc"],
    [".oidc.issuer", oidc !== undefined && !isSafeIssuer(oidc.issuer), "must be an https:// URL"],
    [
      ".oidc.claims",
      oidc !== undefined && !OWNER_CLAIMS.some((claim) => claim in oidc.claims),
      `would admit anyone's CI job; add one of ${OWNER_CLAIMS.join(", ")}`,
    ],
    ...allow.map((entry, index): Check => [
      `.allow[${index}]`,
      !namesSomething(entry, policy),
      "must be a target or a slack:WORKSPACE that this file defines, or OWNER/REPO, such as acme/* or */*" +
        (namesSomething(entry, policy) ? "" : didYouMean(entry, [...policy.targets.keys()])),
    ]),
  ];
}

/** Keys fetched over plain HTTP could be anyone's, unless they never leave the machine. */
function isSafeIssuer(issuer: string): boolean {
  return isHttpUrl(issuer) && (new URL(issuer).protocol === "https:" || isLoopback(issuer));
}

function namesSomething(entry: string, { targets, slackWorkspaces }: Policy): boolean {
  if (entry.startsWith("slack:")) return slackWorkspaces.has(entry.slice("slack:".length));
  return entry.includes("/") ? /^[\w*-]+\/[\w.*-]+$/.test(entry) : targets.has(entry);
}

function checkDestination({ url, url_env, secret_env, format }: DestinationRule): Check[] {
  return [
    ["", (url === undefined) === (url_env === undefined), "must have either url or url_env"],
    [
      ".url",
      url !== undefined && !isHttpUrl(url),
      "must be an http:// or https:// URL without a password. Give one that has a password through url_env",
    ],
    [".secret_env", secret_env === undefined && format !== "slack", "is required, to sign what is sent"],
  ];
}
