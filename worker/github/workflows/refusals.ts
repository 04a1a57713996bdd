import type { Failure, RefusalCode } from "#shared/task/state/error-codes";
import { MARKER_INPUT } from "#shared/task/state/ids";
import { similarTo } from "#shared/text/similar";
import { Refused } from "../client/errors.ts";
import { explanationIn, says } from "../client/messages.ts";
import type { Reply } from "../client/transport.ts";

export interface Subject {
  repository: string;
  workflow: string;
  ref: string | null;
}

/** What to do about each refusal, in the same words for a dispatch and for a dry run. */
export const remedies = {
  repository_not_found: ({ repository }: Pick<Subject, "repository">) =>
    `${repository} does not exist, or the worker's credential cannot see it. Check the name and the credential's access.`,
  workflow_not_found: ({ repository, workflow }: Subject) =>
    `${repository} has no workflow ${workflow}. Check the name; the file must be on the default branch, even to run on another.`,
  workflow_disabled: ({ repository, workflow }: Subject) =>
    `${workflow} is disabled. Enable it in the Actions tab of ${repository}.`,
  workflow_not_dispatchable: ({ workflow, ref }: Subject) =>
    `${workflow} has no workflow_dispatch trigger at ${ref ?? "that ref"}. Add one under "on:" there.`,
  workflow_invalid: ({ workflow }: Subject) => `Correct the syntax of ${workflow}.`,
  ref_not_found: ({ repository, ref }: Subject) =>
    `${repository} has no branch or tag ${ref ?? ""}. Name one that exists; a commit SHA will not do.`,
  unexpected_inputs: () => "Leave the input out, or declare it under workflow_dispatch.",
  missing_input: () => "Send the input, or give it a default in the workflow.",
  invalid_input: () => "Send a value that the workflow allows.",
  too_many_inputs: () => "Send fewer inputs: older Enterprise Servers take 10. One input can hold JSON.",
  inputs_too_large: () => "Keep the inputs under 65,535 characters, and pass large data by reference.",
};

const BEGINNINGS: [RegExp, RefusalCode & keyof typeof remedies][] = [
  [/Unexpected inputs/i, "unexpected_inputs"],
  [/Required input/i, "missing_input"],
  [/Provided value|Invalid value for input/i, "invalid_input"],
  [/No ref found/i, "ref_not_found"],
  [/Workflow does not have 'workflow_dispatch' trigger/i, "workflow_not_dispatchable"],
  [/Cannot trigger a 'workflow_dispatch' on a disabled workflow/i, "workflow_disabled"],
  [/inputs are too large/i, "inputs_too_large"],
  [/No more than \d+ properties/i, "too_many_inputs"],
  [/failed to parse workflow|(the )?workflow is not valid/i, "workflow_invalid"],
];

/** One of GitHub's known reasons to refuse a dispatch. */
export function knownRefusal(reply: Pick<Reply, "status" | "data">, subject: Subject): Refused | null {
  const { status } = reply;
  if (status === 404) return new Refused("workflow_not_found", status, remedies.workflow_not_found(subject));
  const [, code] = BEGINNINGS.find(([beginning]) => says(reply, beginning)) ?? [];
  if (code === undefined || (status !== 400 && status !== 422)) return null;
  const said = explanationIn(reply).replace(/\.$/, "");
  return new Refused(code, status, `GitHub refused the dispatch: ${said}. ${remedies[code](subject)}`);
}

export const repositoryNotFound = (repository: string): Refused =>
  new Refused("repository_not_found", 404, remedies.repository_not_found({ repository }));

/** Null unless one of the inputs looks like a declared one that was left out. */
export function renamings(unknown: string[], given: string[], declared: { name: string }[]): string | null {
  const unused = declared
    .map(({ name }) => name)
    .filter((name) => name !== MARKER_INPUT && !given.includes(name));
  const pairs = unknown.flatMap((typed) => {
    const meant = similarTo(typed, unused);
    return meant === undefined ? [] : unknown.length === 1 ? `"${meant}"` : `"${meant}" for "${typed}"`;
  });
  return pairs.length > 0 ? `Did you mean ${pairs.join(", and ")}?` : null;
}

export function suggestInputs(failure: Failure, given: string[], declared: { name: string }[]): Failure {
  const unknown = given.filter((typed) => !declared.some(({ name }) => name === typed));
  const question = failure.code === "unexpected_inputs" ? renamings(unknown, given, declared) : null;
  return question === null
    ? failure
    : { ...failure, message: failure.message.replace(remedies.unexpected_inputs(), () => question) };
}

/** The usual remedy is to leave the input out, which a caller cannot do with a `sha_input`. So name that instead. */
export function blameShaInput(failure: Failure, { shaInput }: { shaInput?: string }): Failure {
  if (failure.code !== "unexpected_inputs" || !shaInput || !failure.message.includes(`"${shaInput}"`))
    return failure;
  return {
    ...failure,
    message: `${failure.message} "${shaInput}" is the sha_input: the workflow must declare it, in that spelling.`,
  };
}
