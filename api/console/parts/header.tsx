import type { CallerView } from "#shared/schemas/service-replies";
import { messageOf } from "../service/errors.ts";
import { type Act, ActionButton, ActionResult, useActions } from "./action.tsx";

interface Props {
  caller: CallerView | undefined;
  logOut: () => Promise<void>;
}

export function Header({ caller, logOut }: Props) {
  return (
    <header>
      <a class="brand" href="#/">
        <img src="/assets/icon.svg" alt="" width="22" height="22" />
        Runwait
      </a>
      {caller && <Navigation caller={caller} logOut={logOut} />}
    </header>
  );
}

function Navigation({ caller, logOut }: Props & { caller: CallerView }) {
  const actions = useActions();
  const leave: Act = () =>
    logOut().then(
      () => null,
      (error: unknown) => ({ kind: "error", text: `${messageOf(error)} You may still be logged in.` }),
    );
  return (
    <>
      <nav aria-label="Main">
        <a href="#/">Tasks</a>
        <a href="#/targets">Targets</a>
        <a href="#/run">Run</a>
        {caller.operator && <a href="/admin/queues">Queues</a>}
        <a href="/docs">API</a>
        <span title={`Logged in as ${caller.name}`}>
          <ActionButton actions={actions} label="Log out" act={leave} />
        </span>
      </nav>
      <div class="wide">
        <ActionResult of={actions} />
      </div>
    </>
  );
}
