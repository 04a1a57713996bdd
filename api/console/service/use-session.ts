import { useLayoutEffect, useState } from "preact/hooks";
import type { CallerView } from "#shared/schemas/service-replies";
import { replaceAddress } from "../browser/address.ts";
import { reserveTabStorageFor, tabStorage } from "../browser/tab-storage.ts";
import { useListener } from "../browser/use-listener.ts";
import { messageOf } from "./errors.ts";
import { get, post, request, SESSION_ENDED } from "./requests.ts";
import { useData } from "./use-data.ts";

/** Why the log-in page is shown. */
export interface Ended {
  /** It ended while the console was in use, and not by logging out. */
  hasExpired: boolean;
  /** Why a log-in link did not work. */
  linkProblem: string | null;
}

// All tabs share the session's cookie, so a log-in or a log-out in one changes who the others act as.
const otherTabs = new BroadcastChannel("runwait:session");

export function useSession(path: string) {
  const [ended, setEnded] = useState<Ended | null>(null);
  const [linkProblem, setLinkProblem] = useState<string | null>(null);
  const [isUsingLink, setIsUsingLink] = useState(false);
  const [, code, destination = "/"] = /^\/login\/([\w-]+)(\/.*)?$/.exec(path) ?? [];

  const isOpen = !ended && code === undefined && !isUsingLink;
  const caller = useData(isOpen ? "caller" : null, readCaller, () => null);
  useListener(window, SESSION_ENDED, () => {
    if (isOpen) setEnded({ hasExpired: caller.data !== undefined, linkProblem });
  });

  useListener(otherTabs, "message", (event) => {
    if ((event as MessageEvent).data === "logged in") afterLogIn();
    else afterLogOut();
  });

  async function logIn(credential: { token: string } | { code: string }) {
    await post("/session", credential);
    otherTabs.postMessage("logged in");
    afterLogIn();
  }

  async function logOut() {
    await request("DELETE", "/session");
    otherTabs.postMessage("logged out");
    afterLogOut();
  }

  function afterLogIn() {
    setLinkProblem(null);
    setEnded(null);
    caller.refresh();
  }

  function afterLogOut() {
    tabStorage.clear();
    setEnded({ hasExpired: false, linkProblem: null });
  }

  useLayoutEffect(() => {
    if (code === undefined) return;
    setIsUsingLink(true);
    setEnded(null);
    replaceAddress(location.hash.replace(path, destination));
    // If the link has been used, the session from that time may still be good.
    void logIn({ code })
      .catch((error: unknown) => {
        setLinkProblem(messageOf(error));
      })
      .finally(() => {
        setIsUsingLink(false);
      });
  }, [code]);

  return { caller, ended, logIn, logOut };
}

async function readCaller(signal: AbortSignal): Promise<CallerView> {
  const caller = await get<CallerView>("/caller", signal);
  reserveTabStorageFor(caller.name);
  return caller;
}
