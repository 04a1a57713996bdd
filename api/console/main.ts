import type { CallerView } from "#shared/schemas/service-replies";
import { h } from "./dom.ts";
import { listPage } from "./list-page.ts";
import { loginPage } from "./login-page.ts";
import { runPage } from "./run-page.ts";
import { ask, LOGGED_OUT, Refused } from "./service.ts";
import { showStrip } from "./strip.ts";
import { targetsPage } from "./targets-page.ts";
import { taskPage } from "./task-page.ts";

const part = (selector: string) => document.querySelector<HTMLElement>(selector) ?? h("div");
const [main, nav, strip] = [part("main"), part("nav"), part("#strip")];

let page = new AbortController();
let session: { caller: CallerView; over: AbortController } | null = null;

function show(build: (signal: AbortSignal) => HTMLElement): void {
  page.abort();
  page = new AbortController();
  document.title = "Runwait";
  nav.hidden = session === null;
  strip.hidden = part("#queues").hidden = !session?.caller.operator;
  main.replaceChildren(build(page.signal));
  (main.querySelector<HTMLElement>("input[type=password]") ?? main).focus({ preventScroll: true });
}

function showLogin(problem = ""): void {
  session?.over.abort();
  session = null;
  show(() => loginPage(problem, () => void route()));
}

async function route(): Promise<void> {
  const [, code, destination = "/"] = /^#\/login\/([\w-]+)(\/.*)?$/.exec(location.hash) ?? [];
  let problem = "";
  if (code !== undefined) {
    history.replaceState(null, "", `#${destination}`);
    await ask("POST", "/session", { code }).catch((error: unknown) => (problem = (error as Error).message));
  }

  if (session === null) {
    try {
      session = { caller: await ask<CallerView>("GET", "/caller"), over: new AbortController() };
    } catch (error) {
      showLogin(
        error instanceof Refused && error.code === "unauthorized" ? problem : (error as Error).message,
      );
      return;
    }
    part("#log-out").title = `Logged in as ${session.caller.name}`;
    if (session.caller.operator) showStrip(strip, session.over.signal);
  }

  const { caller } = session;
  const [path = "", query] = location.hash.slice(1).split("?");
  if (path === "/queues" && caller.operator) location.replace("/admin/queues");
  else if (path === "/run") show(() => runPage(caller, new URLSearchParams(query)));
  else if (path === "/targets") show((signal) => targetsPage(caller, signal));
  else if (path.startsWith("/tasks/")) show((signal) => taskPage(path.slice("/tasks/".length), signal));
  else show((signal) => listPage(new URLSearchParams(query), signal));
}

addEventListener("hashchange", () => void route());
addEventListener(LOGGED_OUT, () => {
  if (session !== null) showLogin();
});
part("#log-out").addEventListener("click", () => {
  void ask("DELETE", "/session").then(() => dispatchEvent(new Event(LOGGED_OUT)));
});
void route();
