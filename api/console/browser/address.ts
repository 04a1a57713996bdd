import { useState } from "preact/hooks";
import { useListener } from "./use-listener.ts";

export const taskAddress = (id: string) => `#/tasks/${id}`;

/** Changes the address without adding to the browser's history. */
export function replaceAddress(hash: string): void {
  history.replaceState(null, "", hash);
  dispatchEvent(new Event("hashchange"));
}

export function useAddress(): { path: string; query: URLSearchParams } {
  const [hash, setHash] = useState(location.hash);
  useListener(window, "hashchange", () => {
    setHash(location.hash);
  });
  const [path = "", ...query] = hash.slice(1).split("?");
  return { path, query: new URLSearchParams(query.join("?")) };
}
