import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";

function findChromium() {
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) =>
    ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)),
  );
  const found = process.env.CHROMIUM_PATH || candidates.find((path) => existsSync(path));
  if (!found) throw new Error("Install Chromium, or set CHROMIUM_PATH.");
  return found;
}

/** A page that fails its test on a script error, a breach of its security policy, or a request to another host. */
export async function openPage(options = {}) {
  const faults = [];
  stoppedAfterTest({ stop: () => expect(faults).toEqual([]) });
  const args = ["--disable-background-networking", "--disable-component-update", "--disable-sync"];
  const browser = await chromium.launch({ executablePath: findChromium(), args });
  stoppedAfterTest({ stop: () => browser.close() });

  const context = await browser.newContext({ viewport: { width: 1100, height: 860 }, ...options });
  context.on("page", (page) => watch(page, faults));
  return context.newPage();
}

function watch(page, faults) {
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => {
    if (/Content.Security.Policy/.test(message.text())) faults.push(message.text());
  });
  const mustBeLocal = (request) =>
    /^(data:|http:\/\/127\.0\.0\.1)/.test(request.url()) || faults.push(request.url());
  page.on("requestfinished", mustBeLocal);
  page.on("requestfailed", mustBeLocal);
  page.on("dialog", (dialog) =>
    dialog.type() === "alert" ? faults.push(dialog.message()) : dialog.accept("An incident"),
  );
}

export async function logIn(page, url, token = ADMIN_TOKEN) {
  await page.goto(url);
  await page.getByLabel("Token").fill(token);
  await page.keyboard.press("Enter");
  await page.getByRole("button", { name: "Log out" }).waitFor();
}

export const stateBecomes = (page, state) => page.getByRole("status").filter({ hasText: state }).waitFor();

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

export const region = (page, name) => page.getByRole("region", { name, exact: true });

export const sees = (page, text) => page.getByText(text).waitFor();

export const alertOf = (page) => page.getByRole("alert").filter({ hasText: /./ }).innerText();

/** The bodies of the POSTs that the page makes to this path from now on. */
export function postsTo(page, path) {
  const bodies = [];
  page.on("request", (request) => {
    if (request.method() === "POST" && request.url().endsWith(path)) bodies.push(request.postDataJSON());
  });
  return bodies;
}

/** Holds matching requests in the browser until `release`. */
export async function holdRequests(page, url) {
  const hold = { count: 0, release: undefined };
  const released = new Promise((resolve) => (hold.release = resolve));
  await page.route(url, async (route) => {
    hold.count += 1;
    await released;
    await route.continue();
  });
  return hold;
}

/** The next matching request reaches the service, but its reply does not reach the page. */
export const loseNextReply = (page, url) =>
  page.route(url, (route) => route.fetch().then(() => route.abort()), { times: 1 });

/** Headless Chromium shows every tab, so this stands in for switching to another. */
export const setHidden = (page, hidden) =>
  page.evaluate(`
    Object.defineProperty(document, "hidden", { value: ${hidden}, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));`);

/** Set SCREENSHOTS to a folder to keep pictures of what the tests saw. */
export async function photograph(page, name) {
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
}

/** Wide and light, then narrow and dark, where nothing may stick out. */
export async function lookBothWays(page, name) {
  const wide = page.viewportSize();
  await photograph(page, name);
  await Promise.all([
    page.setViewportSize({ width: 375, height: 700 }),
    page.emulateMedia({ colorScheme: "dark" }),
  ]);
  await photograph(page, `${name}-narrow`);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(375);
  await Promise.all([page.setViewportSize(wide), page.emulateMedia({ colorScheme: "light" })]);
}
