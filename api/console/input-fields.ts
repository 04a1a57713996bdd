import type { DeclaredInputView } from "#shared/schemas/service-replies";
import { h } from "./dom.ts";

export interface InputFields {
  elements: HTMLElement[];
  values(): Record<string, string>;
}

/** What is shown is what is sent, even if the workflow's defaults have changed since they were read. */
export function declaredFields(declared: DeclaredInputView[]): InputFields {
  const fields = declared.map((input) => ({ input, ...fieldFor(input) }));
  return {
    elements: fields.map(({ element }) => element),
    values: () =>
      Object.fromEntries(
        fields.flatMap(({ input, value }) =>
          value() === "" && !input.default ? [] : [[input.name, value()]],
        ),
      ),
  };
}

function fieldFor({ name, type, description, required, default: fallback, options }: DeclaredInputView) {
  const hint = description && h("span", { class: "muted hint" }, description);
  if (type === "boolean") {
    const box = h("input", { type: "checkbox", name, checked: fallback?.toLowerCase() === "true" });
    return { element: h("label", { class: "row" }, box, name, hint), value: () => String(box.checked) };
  }
  const choices = fallback === null ? ["", ...options] : options;
  const control =
    type === "choice"
      ? h(
          "select",
          { name, required },
          ...choices.map((value) => h("option", { value, selected: value === fallback }, value)),
        )
      : fallback?.includes("\n")
        ? h("textarea", { name, required, rows: 3, spellcheck: "false" }, fallback)
        : h("input", {
            name,
            required,
            value: fallback ?? "",
            inputmode: type === "number" && "decimal",
            spellcheck: "false",
          });
  return {
    element: h("label", {}, required ? `${name} (required)` : name, hint, control),
    value: () =>
      control instanceof HTMLInputElement && control.value !== fallback
        ? control.value.trim()
        : control.value,
  };
}

/** For a workflow whose file could not be read. */
export function freeFields(why: string | null): InputFields {
  const box = h("textarea", { rows: 3, placeholder: "replicas=3", spellcheck: "false" });
  const hint = why !== null && h("span", { class: "muted hint" }, why);
  return {
    elements: [h("label", {}, "Inputs, one key=value a line", hint, box)],
    values: () => parseInputs(box.value),
  };
}

function parseInputs(text: string): Record<string, string> {
  const pairs = text.split("\n").flatMap((line, index): [string, string][] => {
    if (line.trim() === "") return [];
    const at = line.indexOf("=");
    if (at < 1) throw new Error(`Line ${index + 1} of the inputs must be written key=value.`);
    return [[line.slice(0, at).trim(), line.slice(at + 1).trim()]];
  });
  return Object.fromEntries(pairs);
}
