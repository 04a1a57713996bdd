import { useLayoutEffect, useRef } from "preact/hooks";
import type { DeclaredInputView } from "#shared/schemas/service-replies";
import {
  fits,
  type Inputs,
  linesOf,
  namesLeftOut,
  optionsOf,
  shownValue,
  storedValue,
  withLines,
  withValue,
} from "./input-values.ts";

interface Props {
  inputs: Inputs;
  onEdit: (inputs: Inputs) => void;
}

// A control becomes a property of its form, by name. One called `remove` would hide the method that takes the form away.
const controlName = (input: string) => `inputs.${input}`;

/** `declared` is null for a workflow whose file has not been read. */
export function InputFields({ declared, inputs, onEdit }: Props & { declared: DeclaredInputView[] | null }) {
  const leftOut = namesLeftOut(inputs, declared);
  return (
    <>
      {declared ? (
        declared.map((input) => <InputField key={input.name} input={input} inputs={inputs} onEdit={onEdit} />)
      ) : (
        <label>
          Inputs, one key=value a line
          <textarea
            rows={3}
            placeholder="replicas=3"
            spellcheck={false}
            value={linesOf(inputs)}
            onInput={({ currentTarget }) => {
              onEdit(withLines(inputs, currentTarget.value));
            }}
          />
        </label>
      )}
      {leftOut.length > 0 && (
        <p class="muted">
          There is no field here for {leftOut.join(", ")}, so what you typed there is not sent.
        </p>
      )}
    </>
  );
}

function InputField({ input, inputs, onEdit }: Props & { input: DeclaredInputView }) {
  const { name, type, description, required } = input;
  const value = shownValue(inputs, input);
  const setValue = (typed: string) => {
    onEdit(withValue(inputs, name, typed));
  };
  const isKept =
    storedValue(inputs, input)?.isTyped === false && input.default !== null && value !== input.default;
  const hints = (
    <>
      {description && <span class="muted hint">{description}</span>}
      {!fits(input, value) ? (
        <span class="hint bad">“{value}” is not an option here.</span>
      ) : (
        isKept && <span class="muted hint">Kept as it was. The default here is “{input.default}”.</span>
      )}
    </>
  );

  if (type === "boolean" && fits(input, value))
    return (
      <label class="row">
        <input
          type="checkbox"
          name={controlName(name)}
          checked={value === "true"}
          onChange={({ currentTarget }) => {
            setValue(String(currentTarget.checked));
          }}
        />
        {name}
        {hints}
      </label>
    );
  return (
    <label>
      {required ? `${name} (required)` : name}
      {hints}
      <Control input={input} value={value} setValue={setValue} />
    </label>
  );
}

interface ControlProps {
  input: DeclaredInputView;
  value: string;
  setValue: (value: string) => void;
}

function attributesOf({ input: { name, required }, value, setValue }: ControlProps) {
  const onInput = ({ currentTarget }: { currentTarget: { value: string } }) => {
    setValue(currentTarget.value);
  };
  return { name: controlName(name), required, value, onInput };
}

function Control(props: ControlProps) {
  const { input, value } = props;
  const options = optionsOf(input);
  if (!options) return <TextControl {...props} />;
  const chosen = fits(input, value) ? value : "";
  const hasBlank = !options.includes("") && (input.default === null || chosen === "");
  return (
    <select {...attributesOf(props)} value={chosen}>
      {[...(hasBlank ? [""] : []), ...options].map((option) => (
        <option key={option} value={option}>
          {option}
        </option>
      ))}
    </select>
  );
}

/** One line, until it is given several. It does not change back, which would take the focus from whoever is typing. */
function TextControl(props: ControlProps) {
  const { input, value, setValue } = props;
  const hasLines = useRef(false);
  hasLines.current ||= value.includes("\n") || Boolean(input.default?.includes("\n"));

  const box = useRef<HTMLTextAreaElement>(null);
  const caretAfterPaste = useRef<number | null>(null);
  useLayoutEffect(() => {
    if (caretAfterPaste.current === null) return;
    box.current?.focus();
    box.current?.setSelectionRange(caretAfterPaste.current, caretAfterPaste.current);
  }, [hasLines.current]);

  // A one-line field would turn the line breaks into spaces. One at the very end is only an accident of copying.
  function keepPastedLines(event: ClipboardEvent & { currentTarget: HTMLInputElement }) {
    const pasted = event.clipboardData?.getData("text/plain").replace(/\r\n?/g, "\n") ?? "";
    if (!pasted.trim().includes("\n")) return;
    event.preventDefault();
    const { selectionStart, selectionEnd } = event.currentTarget;
    const upToCaret = value.slice(0, selectionStart ?? 0) + pasted;
    caretAfterPaste.current = upToCaret.length;
    setValue(upToCaret + value.slice(selectionEnd ?? 0));
  }

  return hasLines.current ? (
    <textarea {...attributesOf(props)} ref={box} rows={3} spellcheck={false} />
  ) : (
    <input
      {...attributesOf(props)}
      inputMode={input.type === "number" ? "decimal" : undefined}
      spellcheck={false}
      onPaste={keepPastedLines}
    />
  );
}
