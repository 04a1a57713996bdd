import { historyOf } from "./commits.ts";
import { type Answer, type Call, type Endpoint, REPO } from "./endpoint.ts";
import { found, Rejection } from "./model.ts";
import { apiUrlOf, fill, links, LONG_AGO, timestamp, userShape } from "./shapes.ts";

const CONTENTS = "contents=read";
const PERSON = { name: "Sandbox", email: "sandbox@example.com", date: LONG_AGO };

function objectShape({ world, repository }: Call, type: "commit" | "tag", sha: string) {
  return { type, sha, url: `${apiUrlOf(world.url, repository())}/git/${type}s/${sha}` };
}

function commitShape(call: Call, sha: string) {
  const { url } = objectShape(call, "commit", sha);
  const commit = {
    url,
    author: PERSON,
    committer: PERSON,
    message: "A change",
    comment_count: 0,
    tree: { sha, url },
  };
  return {
    sha,
    node_id: `C_${sha}`,
    commit,
    parents: [],
    url,
    ...links(url, "html comments"),
    author: null,
    committer: null,
  };
}

function compare(call: Call): Answer {
  const [base = "", head = ""] = call.param("basehead").split("...");
  const [ofBase, ofHead] = [historyOf(call.repository(), base), historyOf(call.repository(), head)];
  const common = found(ofHead.find((sha) => ofBase.includes(sha)));
  const [ahead_by, behind_by] = [ofHead.indexOf(common), ofBase.indexOf(common)];
  const status =
    ahead_by > 0 ? (behind_by > 0 ? "diverged" : "ahead") : behind_by > 0 ? "behind" : "identical";
  const url = call.world.url + call.request.originalUrl.replace(/\?.*/, "");
  const [page, size] = [Number(call.query("page")) || 1, Number(call.query("per_page")) || 250];
  if (page === 1 && ahead_by > call.world.behaviour.largestComparison)
    throw new Rejection(422, "Server Error: Sorry, this diff is taking too long to generate.");
  const commits = ofHead
    .slice(0, ahead_by)
    .reverse()
    .slice((page - 1) * size, page * size);
  return {
    body: {
      ...{
        url,
        ...links(url, "html permalink diff patch"),
        status,
        ahead_by,
        behind_by,
        total_commits: ahead_by,
      },
      base_commit: commitShape(call, base),
      merge_base_commit: commitShape(call, common),
      commits: commits.map((sha) => commitShape(call, sha)),
    },
  };
}

function createStatus({ world, repository, param, request, login }: Call): Answer {
  const {
    state = "",
    context = "default",
    description = null,
    target_url = null,
  } = request.body as Partial<Record<string, string>>;
  const [sha, { commits, statuses }] = [param("sha"), repository()];
  if (!commits.has(sha)) throw new Rejection(422, `No commit found for SHA: ${sha}`);
  if (
    !["error", "failure", "pending", "success"].includes(state) ||
    (description?.length ?? 0) > 140 ||
    context.length > 255
  )
    throw new Rejection(422, "Validation Failed");
  const status = { context, state, description, target_url };
  statuses.push({ sha, ...status });
  const id = world.nextId();
  const about = {
    id,
    node_id: `SC_${id}`,
    url: `${apiUrlOf(world.url, repository())}/statuses/${sha}`,
    avatar_url: null,
  };
  return {
    status: 201,
    body: {
      ...about,
      ...status,
      ...fill("created_at updated_at", timestamp(world.now())),
      creator: userShape(world.url, login),
    },
  };
}

export const COMMIT_ENDPOINTS: Endpoint[] = [
  {
    operation: "create-status",
    method: "post",
    path: `${REPO}/statuses/:sha`,
    permission: "statuses=write",
    answer: createStatus,
  },
  {
    operation: "get-ref",
    path: `${REPO}/git/ref/*ref`,
    permission: CONTENTS,
    answer(call) {
      const { sha, tagSha } = found(call.repository().refs.get(call.param("ref")));
      const object =
        tagSha === undefined ? objectShape(call, "commit", sha) : objectShape(call, "tag", tagSha);
      return { body: { ref: `refs/${call.param("ref")}`, node_id: `REF_${sha}`, url: object.url, object } };
    },
  },
  {
    operation: "get-tag",
    path: `${REPO}/git/tags/:sha`,
    permission: CONTENTS,
    answer(call) {
      const [key, { sha }] = found(
        [...call.repository().refs].find(([, { tagSha }]) => tagSha === call.param("sha")),
      );
      const { url } = objectShape(call, "tag", call.param("sha"));
      const about = {
        node_id: `TAG_${sha}`,
        tag: key.slice("tags/".length),
        message: "A release",
        tagger: PERSON,
      };
      return { body: { ...about, sha: call.param("sha"), url, object: objectShape(call, "commit", sha) } };
    },
  },
  {
    operation: "get-commit",
    path: `${REPO}/git/commits/:sha`,
    permission: CONTENTS,
    answer(call) {
      const { commits, messages } = call.repository();
      const sha = found(commits.has(call.param("sha")) && call.param("sha"));
      const {
        node_id,
        url,
        commit: { author, committer, tree, message },
      } = commitShape(call, sha);
      const verification = {
        verified: false,
        reason: "unsigned",
        ...fill("signature payload verified_at", null),
      };
      return {
        body: {
          sha,
          node_id,
          url,
          ...links(url, "html"),
          author,
          committer,
          tree,
          message: messages.get(sha) ?? message,
          parents: [],
          verification,
        },
      };
    },
  },
  { operation: "compare", path: `${REPO}/compare/:basehead`, permission: CONTENTS, answer: compare },
];
