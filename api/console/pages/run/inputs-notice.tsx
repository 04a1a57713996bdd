import type { useDeclaredInputs } from "./use-declared-inputs.ts";

/** Says why there are no fields, or why they may be out of date. */
export function InputsNotice({ inputs }: { inputs: ReturnType<typeof useDeclaredInputs> }) {
  const { fields, isReady, isAwaited, isLate, problem } = inputs;
  if (isAwaited && !isLate) return <p class="muted">Reading the workflow's inputs…</p>;
  if (isAwaited)
    return (
      <div class="alert warning row">
        <span>
          The workflow's inputs have not been read. {problem ?? "No worker has got them from GitHub yet."}
        </span>
        <button type="button" onClick={inputs.showBox}>
          Type them instead
        </button>
      </div>
    );
  if (!isReady || (problem === null && fields?.declared)) return null;
  return (
    <div class="alert warning row">
      <span>
        {fields?.declared
          ? "These inputs may be out of date."
          : "The workflow's inputs have not been read, so any that you leave out take its defaults."}{" "}
        {problem}
      </span>
      <button type="button" onClick={inputs.readAgain}>
        Read them again
      </button>
    </div>
  );
}
