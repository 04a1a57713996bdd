import { scheduleMistakes } from "../schedules/plan.ts";
import { canonicalRepository, canonicalWorkflow } from "../schemas/github-names.ts";
import { type FieldError, InvalidInput, lenientValidator, rejectIfAny } from "../schemas/validator.ts";
import { UnreadableText } from "../text/decode.ts";
import { readYamlFile, type YamlFile } from "../text/yaml-file.ts";
import { type Environment, StartupError } from "./environment.ts";
import { policyMistakes } from "./policy-mistakes.ts";
import { type Policy, PolicyFile } from "./policy-schema.ts";
import { policyWarnings } from "./policy-warnings.ts";

const validate = lenientValidator(PolicyFile);

export function readPolicy(env: Environment): Policy {
  const path = env.text("RUNWAIT_CONFIG");
  if (path === null) return policyFrom({}, []);
  let file: YamlFile | undefined;
  try {
    file = readYamlFile(path);
    const policy = policyFrom(file.value ?? {}, file.keysUnder("callers"));
    if (Object.values(policy).every(({ size }: Map<string, unknown>) => size === 0))
      env.warnings.add(
        `RUNWAIT_CONFIG ${path} is empty, so there are no targets, callers or schedules, and no repository is protected. Check that it is the right file.`,
      );
    for (const warning of policyWarnings(policy))
      env.warnings.add(`RUNWAIT_CONFIG ${path} ${sentenceAbout(file, warning)}`);
    return policy;
  } catch (error) {
    if (error instanceof UnreadableText) throw new StartupError(`RUNWAIT_CONFIG ${path}: ${error.message}`);
    if (!(error instanceof InvalidInput)) throw error;
    const lines = error.errors.map((mistake) => `  ${sentenceAbout(file, mistake)}`);
    throw new StartupError([`RUNWAIT_CONFIG ${path} has mistakes:`, ...lines].join("\n"));
  }
}

const sentenceAbout = (file: YamlFile | undefined, { field, message }: FieldError) =>
  `line ${file?.lineOf(field) ?? 1}: ${field || "the file"} ${message}`;

/** The first rule that fits a token wins, so callers keep the order in which they were written. */
function policyFrom(value: unknown, callerOrder: string[]): Policy {
  const file = validate(value);
  const positions = new Map(callerOrder.map((name, position) => [name, position]));
  const policy: Policy = {
    targets: new Map(
      Object.entries(file.targets ?? {}).map(([name, target]) => [
        name,
        {
          ...target,
          repository: canonicalRepository(target.repository),
          workflow: canonicalWorkflow(target.workflow),
        },
      ]),
    ),
    callers: new Map(
      Object.entries(file.callers ?? {}).sort(
        ([a], [b]) => (positions.get(a) ?? -1) - (positions.get(b) ?? -1),
      ),
    ),
    notifications: new Map(Object.entries(file.notifications ?? {})),
    schedules: new Map(Object.entries(file.schedules ?? {})),
    slackWorkspaces: new Map(Object.entries(file.slack_workspaces ?? {})),
  };
  rejectIfAny([...policyMistakes(policy), ...scheduleMistakes(policy)]);
  return policy;
}
