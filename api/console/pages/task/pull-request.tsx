import type { TaskView } from "#shared/schemas/replies";
import { Card } from "../../parts/layout.tsx";
import { Commit, ExternalLink } from "../../parts/values.tsx";

export function PullRequest({ task: { pull_request: pull, approval } }: { task: TaskView }) {
  if (!pull) return null;
  const state = pull.merged ? "merged" : pull.open ? "open" : "closed";
  const approvers = approval?.approvers.join(", ") ?? "";
  const unapproved = approvers
    ? `Changes are requested, despite approval by ${approvers}.`
    : "Not approved at this commit.";
  return (
    <Card title="Pull request">
      <p>
        <ExternalLink url={pull.url}>#{pull.number}</ExternalLink> is {state} at{" "}
        <Commit sha={pull.head_sha} />. {approval?.approved ? `Approved by ${approvers}.` : unapproved}
      </p>
    </Card>
  );
}
