import type { ComponentChildren, LooseInputHTMLAttributes } from "preact";

interface Props extends Omit<LooseInputHTMLAttributes, "value" | "onInput" | "role" | "type" | "list"> {
  label: string;
  hint?: ComponentChildren;
  value: string;
  onEdit: (value: string) => void;
}

export function TextField({ label, hint, onEdit, ...attributes }: Props) {
  return (
    <label>
      {label}
      {hint && <span class="muted hint">{hint}</span>}
      <input
        type="text"
        spellcheck={false}
        {...attributes}
        onInput={({ currentTarget }) => {
          onEdit(currentTarget.value);
        }}
      />
    </label>
  );
}

export function TotpField(props: Pick<Props, "value" | "onEdit">) {
  return <TextField label="TOTP code" inputMode="numeric" autocomplete="one-time-code" {...props} />;
}
