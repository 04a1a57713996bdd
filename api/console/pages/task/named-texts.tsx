import { useState } from "preact/hooks";

// A task can hold megabytes of text, which takes a browser many seconds to lay out and buries the rest of the page.
const LONGEST_UNFOLDED = 4000;

export interface NamedText {
  name: string;
  /** With its name in it. */
  text: string;
}

/** Short texts share one block. Each long one is folded under its name. */
export function NamedTexts({ texts }: { texts: NamedText[] }) {
  const short = texts.filter(({ text }) => text.length <= LONGEST_UNFOLDED);
  const long = texts.filter(({ text }) => text.length > LONGEST_UNFOLDED);
  return (
    <>
      {short.length > 0 && <pre>{short.map(({ text }) => text).join("\n")}</pre>}
      {long.map(({ name, text }) => (
        <Folded key={name} name={name} text={text} />
      ))}
    </>
  );
}

function Folded({ name, text }: NamedText) {
  const [isOpen, setIsOpen] = useState(false);
  return (
    <details
      onToggle={({ currentTarget }) => {
        setIsOpen(currentTarget.open);
      }}
    >
      <summary>
        <code>{name}</code> <span class="muted">{Math.round(text.length / 1000)} KB</span>
      </summary>
      {isOpen && <pre>{text}</pre>}
    </details>
  );
}
