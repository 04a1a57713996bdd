import type { TaskList, TaskView } from "#shared/schemas/replies";
import { alertBox, field, h, redraw } from "./dom.ts";
import { ago, badge, between, requesterOf, titleOf } from "./format.ts";
import { ask, attempt, keepFresh } from "./service.ts";

/** The filters live in the address, so that a view can be bookmarked and Back returns to it. */
export function listPage(query: URLSearchParams, signal: AbortSignal): HTMLElement {
  const [alert, list, older] = [alertBox(), h("ul", { class: "card tasks" }), h("div")];
  const options = ["", "pending", "success", "failed"].map((value) =>
    h("option", { value, selected: value === query.get("status") }, value || "any"),
  );
  const status = h("select", { onchange: filter }, ...options);
  const repository = h("input", {
    type: "search",
    placeholder: "owner/repo",
    value: query.get("repository") ?? "",
    onchange: filter,
  });

  function filter() {
    query = new URLSearchParams(
      Object.entries({
        target: query.get("target") ?? "",
        status: status.value,
        repository: repository.value.trim(),
      }).filter(([, value]) => value),
    );
    history.replaceState(null, "", `#/?${query.toString()}`);
    return refresh();
  }

  function refresh() {
    const asked = query;
    return attempt(alert, async () => {
      const { tasks, next_cursor } = await ask<TaskList>("GET", `/tasks?${asked.toString()}`);
      if (asked !== query) return;
      const empty = h(
        "li",
        {},
        h("p", { class: "muted" }, "No tasks here. ", h("a", { href: "#/run" }, "Run one"), "."),
      );
      redraw(list, ...(tasks.length > 0 ? tasks.map(row) : [empty]));
      const next = new URLSearchParams(asked);
      next.set("cursor", next_cursor ?? "");
      redraw(older, next_cursor !== null && h("a", { href: `#/?${next.toString()}` }, "Older tasks"));
    });
  }

  void keepFresh(signal, refresh);
  const filters = h("div", { class: "row push" }, field("Status", status), field("Repository", repository));
  return h(
    "div",
    { class: "stack" },
    h(
      "div",
      { class: "row" },
      h("h1", {}, query.has("target") ? `Tasks of ${query.get("target") ?? ""}` : "Tasks"),
      filters,
    ),
    alert,
    list,
    older,
  );
}

function row(task: TaskView): HTMLElement {
  const waitingFor =
    task.status === "pending" &&
    task.steps.find(({ state, waiting_for }) => state !== "idle" && waiting_for)?.waiting_for;
  const note = waitingFor ? `Waiting for ${waitingFor}` : task.errors?.[0]?.slice(0, 160);
  return h(
    "li",
    {},
    h(
      "a",
      { href: `#/tasks/${task.id}` },
      badge(task.state),
      h("span", {}, titleOf(task), note && h("div", { class: "muted" }, note)),
      h(
        "span",
        { class: "muted" },
        `${requesterOf(task.requester)} · ${ago(task.requested_at)}${task.finished_at && task.round === 1 ? ` · ${between(task.requested_at, task.finished_at)}` : ""}`,
      ),
    ),
  );
}
