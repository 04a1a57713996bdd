import type { TargetView } from "#shared/schemas/service-replies";
import type { Button } from "./button.ts";
import { type Child, h } from "./dom.ts";
import { timeOf } from "./format.ts";
import { ask } from "./service.ts";

type Paused = TargetView["paused"];

export function pauseButton(button: Button, path: string, name: string, paused: Paused): HTMLElement {
  async function pause() {
    const reason = prompt(`Why is ${name} being paused?`);
    if (reason !== null) await ask("POST", `${path}/pause`, { reason });
  }
  return paused
    ? button("Resume", () => ask("POST", `${path}/resume`), { of: name, primary: true })
    : button("Pause", pause, { of: name });
}

export const pauseNotice = (paused: Paused): Child =>
  paused &&
  h("p", { class: "alert warning" }, `Paused by ${paused.by}, `, timeOf(paused.at), `: ${paused.reason}`);
