import { historyOf } from "./commits.ts";
import { findRef } from "./dispatch-rules.ts";
import { type Answer, type Call, type Endpoint, paged, REPO } from "./endpoint.ts";
import { found, type Pull, Rejection } from "./model.ts";
import { pullShape, reviewShape, simplePullShape } from "./pull-shapes.ts";
import { apiUrlOf, fill, links, LONG_AGO, repositoryShape, timestamp, userShape } from "./shapes.ts";
import { APP_SLUG } from "./traffic.ts";

const PULLS = "pull_requests=read";
const APP_PERMISSIONS = [
  "actions=read",
  "actions=write",
  "checks=read",
  "contents=read",
  "statuses=write",
  PULLS,
];

const pullIn = ({ repository, param }: Call): Pull => found(repository().pulls[Number(param("pull")) - 1]);

function getContents(call: Call): Answer {
  const repository = call.repository();
  const wanted = call.query("ref") ?? repository.defaultBranch;
  const ref =
    findRef(repository, wanted)?.[1] ?? // Files are kept for each ref, so an older commit shows those of a ref that has it.
    [...repository.refs.values()].find(({ sha }) => sha === wanted) ??
    [...repository.refs.values()].find(({ sha }) => historyOf(repository, sha).includes(wanted));
  if (!ref) throw new Rejection(404, `No commit found for the ref ${wanted}`);
  const path = call.param("path");
  const name = path.replace(/^\.github\/workflows\//, "");
  const bytes = Buffer.from(found(name !== path && ref.files.get(name)));
  const url = `${apiUrlOf(call.world.url, repository)}/contents/${encodeURI(path)}`;
  const content = bytes.toString("base64").replace(/.{1,60}/g, "$&\n");
  const where = { ...fill("url git_url html_url download_url", url), _links: fill("git html self", url) };
  return {
    body: {
      type: "file",
      encoding: "base64",
      size: bytes.length,
      name,
      path,
      content,
      sha: ref.sha,
      ...where,
    },
  };
}

function listPulls(call: Call): Answer {
  const { name, pulls } = call.repository();
  const state = call.query("state") ?? "open";
  const headOf = (pull: Pull) =>
    `${pull.fromFork ? pull.author : (name.split("/")[0] ?? "")}:${pull.branch}`.toLowerCase();
  const time = (pull: Pull) => (call.query("sort") === "updated" ? pull.updatedAt : pull.createdAt);
  const matching = pulls
    .filter((pull) => state === "all" || (pull.closedAt === null) === (state === "open"))
    .filter((pull) => headOf(pull) === (call.query("head")?.toLowerCase() ?? headOf(pull)))
    .sort((a, b) => (call.query("direction") === "asc" ? 1 : -1) * (time(a) - time(b)));
  return paged(call, matching, (page) => page.map((pull) => simplePullShape(call.world.url, pull)));
}

function getInstallation({ world, repository }: Call): Answer {
  const owner = repository().name.toLowerCase().split("/")[0] ?? "";
  // GitHub's schema wants an account to pass as a user and as an enterprise at once.
  const account = {
    ...userShape(world.url, owner),
    ...fill("name slug", owner),
    ...fill("created_at updated_at", LONG_AGO),
  };
  return {
    body: {
      ...fill("id target_id", account.id),
      ...{ app_id: 1, app_slug: APP_SLUG, account, target_type: "Organization", repository_selection: "all" },
      ...{ permissions: { actions: "write" }, events: [] },
      ...links(`${world.url}/app/installations/${account.id}`, "access_tokens html repositories"),
      ...fill("created_at updated_at", LONG_AGO),
      ...fill("single_file_name suspended_by suspended_at", null),
    },
  };
}

export const REPOSITORY_ENDPOINTS: Endpoint[] = [
  {
    operation: "get-repository",
    path: REPO,
    answer: ({ world, repository }) => ({ body: repositoryShape(world.url, repository()) }),
  },
  {
    operation: "get-contents",
    path: `${REPO}/contents/*path`,
    permission: "contents=read",
    answer: getContents,
  },
  { operation: "list-pulls", path: `${REPO}/pulls`, permission: PULLS, answer: listPulls },
  {
    operation: "get-pull",
    path: `${REPO}/pulls/:pull`,
    permission: PULLS,
    answer: (call) => ({ body: pullShape(call.world.url, pullIn(call)) }),
  },
  {
    operation: "list-reviews",
    path: `${REPO}/pulls/:pull/reviews`,
    permission: PULLS,
    answer(call) {
      const pull = pullIn(call);
      return paged(call, pull.reviews, (page) =>
        page.map((review) => ({
          ...reviewShape(call.world.url, pull, review),
          state: review.state.toUpperCase(),
        })),
      );
    },
  },
  {
    operation: "get-permission",
    path: `${REPO}/collaborators/:login/permission`,
    permission: "collaborators",
    answer({ world, repository, param }) {
      const permission = repository().collaborators.get(param("login").toLowerCase()) ?? "none";
      return {
        body: {
          permission,
          role_name: permission,
          user: { ...userShape(world.url, param("login")), role_name: permission },
        },
      };
    },
  },
  {
    operation: "get-user",
    path: "/user",
    answer({ world, login }) {
      if (login.endsWith("[bot]")) throw new Rejection(403, "Resource not accessible by integration");
      const profile = {
        ...fill("name company blog location email hireable bio", null),
        ...fill("public_repos public_gists followers following", 0),
        ...fill("created_at updated_at", LONG_AGO),
      };
      return { body: { ...userShape(world.url, login), ...profile } };
    },
  },
  {
    operation: "get-app",
    path: "/app",
    asApp: true,
    answer: ({ world }) => ({
      body: {
        ...{
          id: 1,
          node_id: "A_1",
          slug: APP_SLUG,
          name: "Sandbox App",
          description: null,
          permissions: {},
          events: [],
        },
        owner: userShape(world.url, "sandbox"),
        ...links(world.url, "external html"),
        ...fill("created_at updated_at", LONG_AGO),
      },
    }),
  },
  { operation: "get-installation", path: `${REPO}/installation`, asApp: true, answer: getInstallation },
  {
    operation: "mint-token",
    method: "post",
    path: "/app/installations/:installation/access_tokens",
    asApp: true,
    answer({ world }) {
      const { token, expiresAt, deniedPermissions } = world.traffic.mintInstallationToken();
      const granted = APP_PERMISSIONS.filter((permission) => !deniedPermissions.includes(permission));
      const permissions = Object.fromEntries(
        granted.map((permission) => permission.split("=") as [string, string]),
      );
      return {
        status: 201,
        body: { token, expires_at: timestamp(expiresAt), permissions, repository_selection: "all" },
      };
    },
  },
];
