import type { Accepted } from "#shared/schemas/replies";
import type {
  CallerView,
  DeclaredInputView,
  TargetList,
  TargetView,
  WorkflowInputs,
} from "#shared/schemas/service-replies";
import { alertBox, field, h } from "./dom.ts";
import { declaredFields, freeFields, type InputFields } from "./input-fields.ts";
import { ask, attempt, newKey } from "./service.ts";

const UNREAD = "The workflow's own inputs have not been read.";

const given = (control: HTMLInputElement) => control.value.trim() || undefined;

export function runPage(caller: CallerView, query: URLSearchParams): HTMLElement {
  const alert = alertBox();
  const target = h("select", { onchange: showFields });
  const repository = h("input", { placeholder: "owner/repo", onchange: showFields });
  const workflow = h("input", { placeholder: "deploy.yml", onchange: showFields });
  const ref = h("input", { onchange: () => target.value || showFields() });
  const [sha, title] = [
    h("input", { placeholder: "any", spellcheck: "false" }),
    h("input", { maxlength: 200 }),
  ];
  const totp = h("input", { inputmode: "numeric", autocomplete: "one-time-code" });
  const dryRun = h("input", {
    type: "checkbox",
    checked: caller.dry_run_only,
    disabled: caller.dry_run_only,
  });
  const direct = h(
    "div",
    { class: "stack", hidden: true },
    field("Repository", repository),
    field("Workflow", workflow),
  );
  const inputsRegion = h("div", { class: "stack" });
  const totpField = Object.assign(field("TOTP code", totp), { hidden: true });
  let targets: TargetView[] = [];
  let inputs = declaredFields([]);
  let asked = 0;
  const made = new Map<string, InputFields>();
  // One key for each state of the form, so that a double click starts one task.
  let key = newKey();

  async function showFields() {
    const chosen = targets.find(({ name }) => name === target.value);
    direct.hidden = chosen !== undefined;
    totpField.hidden = !chosen?.require_totp;
    ref.placeholder = chosen?.ref ?? "the default branch";
    const turn = (asked += 1);
    const { declared_inputs, problem = null } = chosen ? { ...chosen, problem: null } : await readInputs();
    if (turn === asked) showInputs(declared_inputs, problem);
  }

  async function readInputs(): Promise<WorkflowInputs> {
    const where = Object.entries({ repository, workflow, ref }).map(([name, control]) => [
      name,
      control.value.trim(),
    ]);
    if (!given(repository) || !given(workflow)) return { declared_inputs: [], problem: null };
    const search = new URLSearchParams(where.filter(([, value]) => value));
    return ask<WorkflowInputs>("GET", `/workflow-inputs?${search.toString()}`).catch((error: unknown) => ({
      declared_inputs: null,
      problem: (error as Error).message,
    }));
  }

  /** What has been typed is still there when the same fields come back, as after a mistyped branch. */
  function showInputs(declared: DeclaredInputView[] | null, problem: string | null) {
    const kind = JSON.stringify([target.value, declared ?? problem]);
    if (made.get(kind) === inputs) return;
    inputs = made.get(kind) ?? (declared ? declaredFields(declared) : freeFields(problem ?? UNREAD));
    made.set(kind, inputs);
    inputsRegion.replaceChildren(...inputs.elements);
    inputsRegion.hidden = inputs.elements.length === 0;
  }

  async function submit() {
    const request = {
      ...(target.value
        ? { target: target.value }
        : { repository: given(repository), workflow: given(workflow) }),
      ...{ ref: given(ref), sha: given(sha), title: given(title), inputs: inputs.values() },
      ...{ dry_run: dryRun.checked, totp_code: given(totp) },
    };
    location.hash = `#/tasks/${(await ask<Accepted>("POST", "/tasks", request, key)).id}`;
  }

  void attempt(alert, async () => {
    targets = (await ask<TargetList>("GET", "/targets")).targets.filter(({ may_run }) => may_run);
    target.append(
      ...targets.map(({ name, repository, workflow }) =>
        h(
          "option",
          { value: name, selected: name === query.get("target") },
          `${name} (${repository} · ${workflow})`,
        ),
      ),
      ...(caller.any_repository ? [h("option", { value: "" }, "Another workflow…")] : []),
    );
    if (target.length === 0) throw new Error("The policy file lets you run no workflow.");
    const wanted = query.get("target");
    if (wanted !== null && target.value !== wanted) {
      target.selectedIndex = -1;
      throw new Error(`There is no target ${wanted} that you may run.`);
    }
    await showFields();
  });

  // A fresh code does not make it another request.
  const oninput = ({ target: typedIn }: Event) => totpField.contains(typedIn as Node) || (key = newKey());
  const onsubmit = (event: Event) => {
    event.preventDefault();
    return attempt(alert, submit);
  };
  return h(
    "form",
    { class: "card stack narrow", onsubmit, oninput },
    h("h1", {}, "Run a workflow"),
    field("Target", target),
    direct,
    field("Branch or tag", ref),
    inputsRegion,
    field("Commit", sha),
    field("Title", title),
    totpField,
    h("label", { class: "row" }, dryRun, "Dry run"),
    alert,
    h("button", { class: "primary" }, "Run"),
  );
}
