import { writeTarget } from "#shared/store/targets";
import type { JobContext, JobResult } from "../context.ts";
import { describeWorkflow } from "../github/workflows/describe.ts";

/** Reads what inputs a target's workflow declares, for the API, which cannot ask GitHub. */
export async function describeTarget({ db, github, policy }: JobContext, name: string): Promise<JobResult> {
  const target = policy.targets.get(name);
  if (!target) return { done: "This worker's policy file has no such target." };
  const { file } = await describeWorkflow(github, {
    ...target,
    ref: target.ref ?? null,
    followsRename: true,
  });
  if (file.kind !== "valid") return { failed: `The workflow's file is ${file.kind}.` };
  const inputs = file.inputs.map(({ name, type, description, needsValue, fallback, options }) => {
    return { name, type, description, required: needsValue, default: fallback, options };
  });
  await writeTarget(db, name, "declared-inputs", inputs);
  return { done: `It declares ${inputs.length} input(s).` };
}
