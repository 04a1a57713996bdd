import type { TargetView } from "#shared/schemas/service-replies";
import { tabStorage } from "../../browser/tab-storage.ts";
import { ActionButton, type Actions, done, failure, type Result, warning } from "../../parts/action.tsx";
import { Ago } from "../../parts/values.tsx";
import { post } from "../../service/requests.ts";

type Pausable = Pick<TargetView, "name" | "paused">;

/** For a target or a schedule, whose routes are under `path`. */
export function PauseButton(props: { actions: Actions; path: string; subject: Pausable }) {
  const { actions, path, subject } = props;
  const { name } = subject;

  async function pause(): Promise<Result | null> {
    const unsent = `pause reason ${path}`;
    const reason = prompt(`Why is ${name} being paused?`, (tabStorage.get(unsent) as string | null) ?? "");
    if (reason === null) return null;
    tabStorage.set(unsent, reason);
    try {
      const { paused } = await post<Pausable>(`${path}/pause`, { reason });
      if (!paused) return warning(`Someone has already resumed ${name} again.`);
      tabStorage.remove(unsent);
      return done(`Paused ${name}. Runs that have started go on.`);
    } catch (error) {
      const kept = reason === "" ? "" : `\nYour reason is kept for the next try: ${reason}`;
      const result = failure(error);
      return { ...result, text: result.text + kept };
    }
  }

  async function resume(): Promise<Result> {
    const { paused } = await post<Pausable>(`${path}/resume`);
    return paused ? warning(`${paused.by} has already paused ${name} again.`) : done(`Resumed ${name}.`);
  }

  return subject.paused ? (
    <ActionButton actions={actions} label="Resume" of={name} act={resume} primary />
  ) : (
    <ActionButton actions={actions} label="Pause" of={name} act={pause} />
  );
}

export function PauseNotice({ paused }: Pick<Pausable, "paused">) {
  return (
    paused && (
      <p class="alert warning">
        Paused by {paused.by}, <Ago time={paused.at} />: {paused.reason}
      </p>
    )
  );
}
