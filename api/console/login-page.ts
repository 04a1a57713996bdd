import { alertBox, field, h } from "./dom.ts";
import { ask, attempt } from "./service.ts";

export function loginPage(problem: string, loggedIn: () => void): HTMLElement {
  const alert = alertBox();
  alert.textContent = problem;
  const token = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const submit = (event: Event) => {
    event.preventDefault();
    return attempt(alert, () => ask("POST", "/session", { token: token.value }).then(loggedIn));
  };
  return h(
    "form",
    { class: "card stack narrow", onsubmit: submit },
    h("h1", {}, "Log in"),
    alert,
    field("Token", token),
    h(
      "p",
      { class: "muted" },
      "A caller's token, or an operator's. With npm start or runwait serve, the admin's is in ",
      h("code", {}, ".runwait/admin-token"),
      ".",
    ),
    h("button", { class: "primary" }, "Log in"),
  );
}
