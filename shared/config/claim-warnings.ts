// A rule's claims are compared with a token's exactly. These are the ways in which people write one that no token has.
import type { FieldError } from "../schemas/validator.ts";
import { didYouMean } from "../text/similar.ts";
import type { CallerRule } from "./policy-schema.ts";

const GITHUB_ISSUER = "https://token.actions.githubusercontent.com";

const GITHUB_CLAIMS =
  `actor actor_id base_ref check_run_id enterprise enterprise_id environment environment_node_id
  event_name head_ref job_workflow_ref job_workflow_sha ref ref_protected ref_type repository repository_id
  repository_owner repository_owner_id repository_visibility run_attempt run_id run_number runner_environment sha
  workflow workflow_ref workflow_sha aud iss sub`.split(/\s+/);

type Shape = [claims: RegExp, value: RegExp, expected: string];

const SHAPES: Shape[] = [
  [
    /^(repository|repository_owner|actor|enterprise|(job_)?project|(job_)?namespace|user)_id$/,
    /^\d+$/,
    "a number. Give the id, not the name",
  ],
  [/^ref_path$/, /^refs\//, "in full, such as refs/heads/main"],
  [/^ref_type$/, /^(branch|tag)$/, "branch or tag"],
];

const GITHUB_SHAPES: Shape[] = [
  [/^ref$/, /^refs\//, "in full, such as refs/heads/main or refs/tags/v1"],
  [/^repository$/, /^[\w.-]+\/[\w.-]+$/, "as OWNER/REPO"],
  [/^repository_owner$/, /^[\w.-]+$/, "as the owner's name alone"],
  [
    /^(job_)?workflow_ref$/,
    /^[^/]+\/[^/]+\/\.github\/workflows\/.+@/,
    "as OWNER/REPO/.github/workflows/FILE@REF",
  ],
];

const GITLAB_SHAPES: Shape[] = [
  [/^ref$/, /^(?!refs\/(heads|tags)\/)/, "as a bare name, such as main. Its ref_path has the full one"],
  [/^(job_)?project_path$/, /^[\w.-]+(\/[\w.-]+)+$/, "as GROUP/PROJECT"],
];

export function claimWarnings({ oidc, isolate_by: isolateBy }: CallerRule): FieldError[] {
  if (!oidc) return [];
  const { hostname, pathname } = new URL(oidc.issuer);
  const isGitHub = hostname.startsWith("token.actions.") || pathname.startsWith("/_services/token");
  const isGitLab = hostname.includes("gitlab");
  const shapes = [...SHAPES, ...(isGitHub ? GITHUB_SHAPES : []), ...(isGitLab ? GITLAB_SHAPES : [])];

  function nameProblem(claim: string): string | null {
    if (isGitHub && !GITHUB_CLAIMS.includes(claim) && !claim.startsWith("repo_property_"))
      return `is not a claim that GitHub is known to give, so no token may match${didYouMean(claim, GITHUB_CLAIMS) || ". Check its name"}`;
    return isGitLab && claim.startsWith("repository")
      ? "is GitHub's claim, so no GitLab token can match. Use project_id or namespace_id"
      : null;
  }

  function valueProblem(claim: string, value: string): string | null {
    if (value.includes("*"))
      return "can never match, since a claim is compared exactly and * is no wildcard there. Pin another claim, such as ref_type, environment or repository_owner_id";
    if (/\$\{|^\$[A-Z]/.test(value))
      return "can never match, since nothing in a policy is expanded. Write the value itself";
    if (value !== value.trim())
      return "can never match, since it starts or ends with a space or a line break. Remove that";
    const [, , expected] = shapes.find(([claims, shape]) => claims.test(claim) && !shape.test(value)) ?? [];
    return expected === undefined
      ? null
      : `can never match, since a token gives it ${expected.replace(/^(a number|branch)/, "as $1")}`;
  }

  return [
    [
      ".oidc.issuer",
      /^((www|api)\.)?github\.com$/.test(hostname)
        ? `issues no identity tokens. GitHub's issuer is ${GITHUB_ISSUER}`
        : null,
    ],
    [".isolate_by", isolateBy === undefined ? null : nameProblem(isolateBy)],
    ...Object.entries(oidc.claims).map(([claim, value]) => [
      `.oidc.claims.${claim}`,
      nameProblem(claim) ?? valueProblem(claim, String(value)),
    ]),
  ].flatMap(([field, message]) => (field && message ? { field, message } : []));
}
