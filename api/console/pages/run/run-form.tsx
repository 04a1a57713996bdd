import { useRef, useState } from "preact/hooks";
import { canonicalRepository } from "#shared/schemas/github-names";
import type { TaskRequest } from "#shared/schemas/requests";
import type { CallerView, TargetView } from "#shared/schemas/service-replies";
import { ActionResult, type Result, useActions, warning } from "../../parts/action.tsx";
import { Alert } from "../../parts/layout.tsx";
import { TextField, TotpField } from "../../parts/text-field.tsx";
import { startTask } from "../../service/start-task.ts";
import { checkedCommit, completedCommit } from "./commit.ts";
import { type Draft, rememberDryRun, useDraft } from "./draft.ts";
import { InputFields } from "./input-fields.tsx";
import { inputsToSend, keepingDefaults, onlyTyped } from "./input-values.ts";
import { InputsNotice } from "./inputs-notice.tsx";
import { useDeclaredInputs } from "./use-declared-inputs.ts";

interface Props {
  caller: CallerView;
  /** Those that the caller may run. */
  targets: TargetView[];
  initial: () => Draft;
  followsDryRun: boolean;
}

const given = (text: string) => text.trim() || undefined;

/**
 * A browser submits a form when Enter is pressed on a checkbox, though whoever presses it on Dry run means to tick it.
 * And a key that is held down would send the fields that its first press had only just brought up.
 */
function ignoreAccidentalEnter(event: KeyboardEvent) {
  const { key, repeat, target } = event;
  if (key !== "Enter" || target instanceof HTMLTextAreaElement) return;
  if (repeat || (target instanceof HTMLInputElement && target.type === "checkbox")) event.preventDefault();
}

export function RunForm({ caller, targets, initial, followsDryRun }: Props) {
  const [draft, change] = useDraft(initial);
  const [totp, setTotp] = useState("");
  const actions = useActions();
  const target = targets.find(({ name }) => name === draft.target);
  const inputs = useDeclaredInputs(draft, target);
  // Pressing Run takes the focus from Workflow, which reads its fields. They may arrive before the button is let go.
  const pressBeganEarly = useRef(false);

  const declared = inputs.fields?.declared ?? null;
  const isDirect = draft.target === "" && caller.any_repository;
  const dryRun = draft.dryRun || caller.dry_run_only;
  const dryRunInput = target?.dry_run_input ?? null;
  const asksForCode = target?.require_totp === true && !dryRun;
  const repository = target?.repository ?? canonicalRepository(draft.repository);
  const wholeCommit = completedCommit(draft.sha, repository, targets);

  async function run(beganEarly: boolean): Promise<Result | null> {
    if (!target && !isDirect) throw new Error("Choose a target.");
    if (!inputs.isReady || beganEarly) {
      inputs.read();
      return warning(
        "Nothing was sent. Check this workflow's inputs once they are shown, and press Run again.",
      );
    }
    // Each field that can be hidden is sent only while it is shown.
    const request = {
      ...(target
        ? { target: target.name }
        : { repository: given(draft.repository), workflow: given(draft.workflow) }),
      ref: given(draft.ref),
      sha: wholeCommit ?? checkedCommit(draft.sha),
      title: given(draft.title),
      inputs: inputsToSend(draft.inputs, declared),
      result_artifact: dryRunInput === null ? undefined : given(draft.resultArtifact),
      dry_run: dryRun,
      totp_code: asksForCode ? given(totp) : undefined,
    } satisfies TaskRequest;
    const id = await startTask("/tasks", request);
    // The real run gets the values that the dry run had, even if a default changes in between.
    if (dryRun)
      rememberDryRun(id, {
        ...draft,
        sha: request.sha ?? "",
        inputs: keepingDefaults(draft.inputs, declared ?? []),
      });
    return null;
  }

  function submit(event: Event) {
    event.preventDefault();
    const beganEarly = pressBeganEarly.current;
    pressBeganEarly.current = false;
    actions.run("Run", () => run(beganEarly));
  }

  function changeWorkflow(changes: Partial<Draft>) {
    change({ ...changes, inputs: onlyTyped(draft.inputs) });
  }

  function changeRef(ref: string) {
    const keepsDefaults = isDirect && inputs.isSameWorkflow && declared !== null;
    change({ ref, inputs: keepsDefaults ? keepingDefaults(draft.inputs, declared) : draft.inputs });
  }

  // In a field that decides which inputs there are, Enter shows them and never runs anything.
  function readOnEnter(event: KeyboardEvent) {
    if (event.key !== "Enter") return;
    event.preventDefault();
    inputs.read();
  }
  const choosesInputs = isDirect && { onBlur: inputs.read, onKeyDown: readOnEnter };

  return (
    <form class="card stack narrow" onSubmit={submit} onKeyDown={ignoreAccidentalEnter}>
      <h1>Run a workflow</h1>
      {followsDryRun && <p class="muted">Filled in from the dry run. Check it, and press Run.</p>}
      <label>
        Target
        <select
          value={draft.target}
          onKeyDown={readOnEnter}
          onChange={({ currentTarget }) => {
            changeWorkflow({ target: currentTarget.value });
          }}
        >
          {targets.map(({ name, repository, workflow }) => (
            <option key={name} value={name}>{`${name} (${repository} · ${workflow})`}</option>
          ))}
          {caller.any_repository && <option value="">Another workflow…</option>}
        </select>
      </label>
      {draft.target !== "" && !target && <Alert>There is no target {draft.target} that you may run.</Alert>}
      {isDirect && (
        <>
          <TextField
            label="Repository"
            placeholder="owner/repo"
            required
            value={draft.repository}
            onEdit={(repository) => {
              changeWorkflow({ repository });
            }}
            {...choosesInputs}
          />
          <TextField
            label="Workflow"
            placeholder="deploy.yml"
            required
            value={draft.workflow}
            onEdit={(workflow) => {
              changeWorkflow({ workflow });
            }}
            {...choosesInputs}
          />
        </>
      )}
      <TextField
        label="Branch or tag"
        placeholder={target?.ref ?? "the default branch"}
        value={draft.ref}
        onEdit={changeRef}
        {...choosesInputs}
      />
      {inputs.fields && (
        <InputFields
          declared={declared}
          inputs={draft.inputs}
          onEdit={(values) => {
            change({ inputs: values });
          }}
        />
      )}
      {(isDirect || target) && <InputsNotice inputs={inputs} />}
      <TextField
        label="Commit"
        placeholder="any"
        hint={wholeCommit && `This is ${wholeCommit}.`}
        value={draft.sha}
        onEdit={(sha) => {
          change({ sha });
        }}
      />
      <TextField
        label="Title"
        maxLength={200}
        spellcheck
        value={draft.title}
        onEdit={(title) => {
          change({ title });
        }}
      />
      {dryRunInput !== null && (
        <TextField
          label="Result artifact"
          hint="The artifact that holds the workflow's plan or results, if it uploads one"
          value={draft.resultArtifact}
          onEdit={(resultArtifact) => {
            change({ resultArtifact });
          }}
        />
      )}
      {asksForCode && <TotpField value={totp} onEdit={setTotp} />}
      <label class="row">
        <input
          type="checkbox"
          checked={dryRun}
          disabled={caller.dry_run_only}
          onChange={({ currentTarget }) => {
            change({ dryRun: currentTarget.checked });
          }}
        />
        Dry run
      </label>
      {dryRun && dryRunInput !== null && (
        <p class="alert warning">
          This dry run starts the workflow on GitHub, with <code>{dryRunInput}</code> set to true. It is up to
          the workflow to change nothing.
        </p>
      )}
      <ActionResult of={actions} />
      <button
        class="primary"
        aria-busy={actions.isBusy("Run")}
        onPointerDown={() => (pressBeganEarly.current = !inputs.isReady)}
        onClick={(event) => {
          // The second half of a double click would send fields that the first half had only just brought up.
          if (event.detail > 1) event.preventDefault();
          // A keyboard's press has no pointer, so what an earlier pointer noted is not about it.
          if (event.detail === 0) pressBeganEarly.current = false;
        }}
      >
        Run
      </button>
    </form>
  );
}
