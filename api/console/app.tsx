import { useLayoutEffect, useRef } from "preact/hooks";
import type { CallerView } from "#shared/schemas/service-replies";
import { useAddress } from "./browser/address.ts";
import { ListPage } from "./pages/list-page.tsx";
import { LoginPage } from "./pages/login-page.tsx";
import { RunPage } from "./pages/run/run-page.tsx";
import { TargetsPage } from "./pages/targets/targets-page.tsx";
import { TaskPage } from "./pages/task/task-page.tsx";
import { Freshness } from "./parts/freshness.tsx";
import { Header } from "./parts/header.tsx";
import { LateResults } from "./parts/late-results.tsx";
import { StatusStrip } from "./parts/status-strip.tsx";
import { useSession } from "./service/use-session.ts";

export function App() {
  const { path, query } = useAddress();
  const session = useSession(path);
  const caller = session.caller.data;

  // A new page starts at its top, for the eye and for the keyboard.
  const main = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    if (caller) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path, caller?.name]);

  return (
    <>
      <Header caller={caller} logOut={session.logOut} />
      {caller?.operator && <StatusStrip />}
      <LateResults caller={caller?.name} />
      <main ref={main} tabIndex={-1}>
        {caller ? (
          <Page key={caller.name} caller={caller} path={path} query={query} />
        ) : session.ended ? (
          <LoginPage {...session.ended} logIn={session.logIn} />
        ) : (
          <Freshness of={session.caller} />
        )}
      </main>
    </>
  );
}

function Page({ caller, path, query }: { caller: CallerView; path: string; query: URLSearchParams }) {
  if (path === "/queues" && caller.operator) return <LeaveFor url="/admin/queues" />;
  if (path === "/run") return <RunPage key={query.toString()} caller={caller} query={query} />;
  if (path === "/targets") return <TargetsPage caller={caller} />;
  if (path.startsWith("/tasks/"))
    return <TaskPage key={path} caller={caller} id={path.slice("/tasks/".length)} />;
  return <ListPage query={query} />;
}

function LeaveFor({ url }: { url: string }) {
  useLayoutEffect(() => {
    location.replace(url);
  }, [url]);
  return null;
}
