import { useLayoutEffect, useRef } from "preact/hooks";
import { ActionResult, useActions } from "../parts/action.tsx";
import { Alert } from "../parts/layout.tsx";
import { messageOf } from "../service/errors.ts";
import type { Ended } from "../service/use-session.ts";

interface Props extends Ended {
  logIn: (credential: { token: string }) => Promise<void>;
}

export function LoginPage({ hasExpired, linkProblem, logIn }: Props) {
  const actions = useActions();
  const token = useRef<HTMLInputElement>(null);
  // After an expiry, someone may be typing in the page that was here. Their keys should not go in as a token.
  useLayoutEffect(() => {
    if (!hasExpired) token.current?.focus();
  }, []);

  function submit(event: Event) {
    event.preventDefault();
    actions.run("Log in", () =>
      logIn({ token: token.current?.value ?? "" }).then(
        () => null,
        (error: unknown) => ({ kind: "error", text: messageOf(error) }),
      ),
    );
  }

  return (
    <form class="card stack narrow" onSubmit={submit}>
      <h1>Log in</h1>
      {hasExpired && <p class="alert warning">Your session has ended. Log in to go on where you were.</p>}
      {linkProblem !== null && !actions.result && <Alert>{linkProblem}</Alert>}
      <label>
        Token
        <input ref={token} type="password" required autocomplete="current-password" />
      </label>
      <p class="muted">
        A caller's token, or an operator's. With npm start or runwait serve, the admin's is in{" "}
        <code>.runwait/admin-token</code>.
      </p>
      <ActionResult of={actions} />
      <button class="primary" aria-busy={actions.isBusy("Log in")}>
        Log in
      </button>
    </form>
  );
}
