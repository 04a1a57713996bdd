// Everything on a page is built here, from nodes. No string is ever parsed as HTML, so users' text stays text.
export type Child = Node | string | false | null | undefined;
type Attributes = Record<string, string | number | boolean | ((event: Event) => unknown) | undefined>;

function fill<Made extends Element>(element: Made, attributes: Attributes, children: Child[]): Made {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value !== undefined && value !== false)
      element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...present(children));
  return element;
}

const present = (children: Child[]) => children.filter((child): child is Node | string => Boolean(child));

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(
  tag: keyof SVGElementTagNameMap,
  attributes: Attributes = {},
  ...children: Child[]
): SVGElement {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function link(url: string | null, text: string): Child {
  return url !== null && /^https?:\/\//.test(url) ? h("a", { href: url, rel: "noreferrer" }, text) : text;
}

/** Replaces a region's content only if it differs, and keeps the keyboard's place in it. */
export function redraw(region: Element, ...children: Child[]): void {
  const next = h("div", {}, ...children);
  if (next.innerHTML === region.innerHTML) return;
  const { activeElement } = document;
  const identify = (element: Element) => element.getAttribute("data-key") ?? element.getAttribute("href");
  const focused = activeElement && region.contains(activeElement) ? identify(activeElement) : null;
  region.replaceChildren(...Array.from(next.childNodes));
  if (focused === null) return;
  const successor = Array.from(region.querySelectorAll<HTMLElement>("a, [data-key]")).find(
    (element) => identify(element) === focused,
  );
  (successor ?? region.closest("main"))?.focus({ preventScroll: true });
}

export const field = (label: string, control: HTMLElement) => h("label", {}, label, control);

/** A list of labelled facts. One with nothing to show is left out. */
export function facts(all: Record<string, Child[]>): HTMLElement {
  const known = Object.entries(all).filter(([, children]) => present(children).length > 0);
  return h(
    "dl",
    { class: "facts" },
    ...known.flatMap(([label, children]) => [h("dt", {}, label), h("dd", {}, ...children)]),
  );
}

export const alertBox = () => h("div", { class: "alert", role: "alert" });

export const card = (title: string, ...children: Child[]) =>
  h("section", { class: "card" }, h("h2", {}, title), ...children);
