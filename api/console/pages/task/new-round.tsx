// Retry, Start and Repair can each open a new round. When the service wants more first, a TOTP code or a decision to
// risk a second run, the page asks for just that and then sends the same request again.
import { useState } from "preact/hooks";
import type { TaskView } from "#shared/schemas/replies";
import type { RetryRequest } from "#shared/schemas/requests";
import { ActionButton, type Actions, done, type Result, warning } from "../../parts/action.tsx";
import { TotpField } from "../../parts/text-field.tsx";
import { Refused } from "../../service/errors.ts";
import { postOnce } from "../../service/post-once.ts";
import { request } from "../../service/requests.ts";

type Send = (task: TaskView, options: RetryRequest) => Promise<Result>;

interface Question {
  asksFor: "code" | "force";
  /** It is about this round only. In a later one, force could run a step that has since succeeded. */
  round: number;
  send: Send;
  options: RetryRequest;
}

export function useNewRound(task: TaskView, actions: Actions) {
  const [question, setQuestion] = useState<Question | null>(null);

  async function start(send: Send, options: RetryRequest, totp_code?: string): Promise<Result> {
    try {
      const result = await send(task, { ...options, totp_code });
      setQuestion(null);
      return result;
    } catch (error) {
      const code = error instanceof Refused ? error.code : "";
      const asked = { round: task.round, send, options };
      if (code.startsWith("totp_")) setQuestion({ ...asked, asksFor: "code" });
      if (code === "run_unaccounted_for" && send === retry) setQuestion({ ...asked, asksFor: "force" });
      throw error;
    }
  }

  function followUpTo({ asksFor, send, options }: Question) {
    if (asksFor === "code")
      return <CodeForm actions={actions} confirm={(code) => start(send, options, code)} />;
    return (
      <div class="outcome">
        <ActionButton
          actions={actions}
          label="Retry even so"
          act={() => start(send, { ...options, force: true })}
        />
      </div>
    );
  }

  return {
    retry: (steps?: string[]) => start(retry, { steps }),
    repair: () => start(repair, {}),
    followUp: question?.round === task.round && followUpTo(question),
  };
}

const retry: Send = async (before, options) => {
  const path = `/tasks/${before.id}/retry`;
  const { body: after, isRepeat } = await postOnce<TaskView>(path, options, `round ${before.round}`);
  if (isRepeat) return warning("Your earlier press had already started it. Nothing more was started.");
  const warnings = after.warnings.filter((text) => !before.warnings.includes(text));
  const text = [`Round ${after.round} has begun.`, ...warnings].join(" ");
  return warnings.length > 0 ? warning(text) : done(text);
};

const repair: Send = async (before, { totp_code }) => {
  const path = `/tasks/${before.id}/sync?repair=1`;
  const { status, body: after } = await request<TaskView>("POST", path, { body: { totp_code } });
  const round = after.round > before.round ? `Round ${after.round} has begun.` : "No step was started again.";
  return status === 200
    ? done(`The repair is done. ${round}`)
    : warning(`The repair is not done: no worker finished reading GitHub in time. ${round}`);
};

function CodeForm({ actions, confirm }: { actions: Actions; confirm: (code: string) => Promise<Result> }) {
  const [code, setCode] = useState("");
  function submit(event: Event) {
    event.preventDefault();
    actions.run("Confirm", () => confirm(code.trim()));
  }
  return (
    <form class="row outcome" onSubmit={submit}>
      <TotpField value={code} onEdit={setCode} />
      <button class="primary" aria-busy={actions.isBusy("Confirm")}>
        Confirm
      </button>
    </form>
  );
}
