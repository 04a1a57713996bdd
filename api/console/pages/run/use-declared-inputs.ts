// Which fields the form shows for a workflow's inputs. A target comes with its own. Those of any other workflow are
// read once its name has been typed, and until they arrive the form still shows those of the last one.
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { DeclaredInputView, TargetView, WorkflowInputs } from "#shared/schemas/service-replies";
import { get } from "../../service/requests.ts";
import { REFRESH_MS, useData } from "../../service/use-data.ts";
import type { Draft } from "./draft.ts";

interface Fields {
  /** Names the target, or the workflow and its branch, that these fields are for. */
  source: string;
  /** The same without the branch. */
  workflow: string;
  /** Null for a box of lines. */
  declared: DeclaredInputView[] | null;
}

export function useDeclaredInputs(draft: Draft, target: TargetView | undefined) {
  const source = sourceOf(draft);
  const workflow = sourceOf({ ...draft, ref: "" });
  const [requested, setRequested] = useState(source);
  useLayoutEffect(() => {
    setRequested(source);
  }, [draft.target]);
  const [boxSource, setBoxSource] = useState<string | null>(null);
  const isNamed = draft.target !== "" || (draft.repository.trim() !== "" && draft.workflow.trim() !== "");
  const isRequested = isNamed && (draft.target !== "" || requested === source);
  const wantsBox = boxSource === source;

  // Once there is an answer it is not read again, so that no field changes just before a press.
  const reading = useData<WorkflowInputs>(
    isRequested && !target?.declared_inputs && !wantsBox ? source : null,
    (signal) => (target ? readTarget(target.name, signal) : get(`/workflow-inputs?${source}`, signal)),
    ({ declared_inputs, problem }) => (declared_inputs === null && problem === null ? REFRESH_MS : null),
  );
  const declared = target?.declared_inputs ?? reading.data?.declared_inputs ?? null;
  const problem = reading.data?.problem ?? null;

  const shown = useRef<Fields | null>(null);
  if (declared !== null || problem !== null || wantsBox) shown.current = { source, workflow, declared };
  else if (!isNamed || (draft.target !== "" && shown.current?.source !== source)) shown.current = null;
  const isReady = shown.current?.source === source;

  return {
    fields: shown.current,
    /** Whether the fields on the page are those of what would be run. */
    isReady,
    /** Whether they are this workflow's, on any branch. */
    isSameWorkflow: shown.current?.workflow === workflow,
    /** Whether they have been asked for, and have not come. */
    isAwaited: isRequested && !isReady,
    /** Whether a read has ended without them. */
    isLate: reading.tried !== undefined,
    problem: problem ?? reading.error?.message ?? null,
    read: () => {
      setRequested(source);
    },
    readAgain: () => {
      setBoxSource(null);
      setRequested(source);
      reading.refresh();
    },
    showBox: () => {
      setBoxSource(source);
    },
  };
}

function sourceOf({ target, repository, workflow, ref }: Draft): string {
  const parts = Object.entries(target === "" ? { repository, workflow, ref } : { target });
  return new URLSearchParams(
    parts.map(([name, value]) => [name, value.trim()]).filter(([, value]) => value),
  ).toString();
}

async function readTarget(name: string, signal: AbortSignal): Promise<WorkflowInputs> {
  const { targets } = await get<{ targets: TargetView[] }>("/targets", signal);
  return {
    declared_inputs: targets.find((target) => target.name === name)?.declared_inputs ?? null,
    problem: null,
  };
}
