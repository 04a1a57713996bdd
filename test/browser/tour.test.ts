import { scratchFolder } from "../support/clean-up.ts";
import { runwait } from "../support/processes.ts";
import { openPage, photograph, stateBecomes } from "./browser.ts";

test("a newcomer opens the printed link, watches a pipeline fail, reads why, retries it and sees it pass", async () => {
  const page = await openPage();
  const [link] = await runwait(["start"], { cwd: scratchFolder(), env: { PORT: "0" } }).prints(
    /http\S+#\/login\/\S+(?=\n)/,
  );
  await page.goto(link);

  await stateBecomes(page, "failed");
  expect(await page.locator(".attempt pre").innerText()).toContain("FAIL payments");
  expect(await page.locator(".graph g").allTextContents()).toEqual([
    expect.stringMatching(/build.*succeeded/),
    expect.stringMatching(/lint.*succeeded/),
    expect.stringMatching(/test.*failed/),
    expect.stringMatching(/deploy.*skipped/),
  ]);
  await photograph(page, "console");
  await page.emulateMedia({ colorScheme: "dark" });
  await photograph(page, "console-dark");

  await page.getByRole("button", { name: "Retry" }).dblclick();
  await stateBecomes(page, "succeeded");
  expect(await page.locator("main").innerText()).toMatch(/round 2[^]*Attempt 2/);
  const { steps } = await page.evaluate(async () => (await (await fetch("/api/v1/tasks")).json()).tasks[0]);
  const image = `acme/app:${steps[0].sha}`;
  expect(steps[3]).toMatchObject({ sha: steps[0].sha, attempts: [{ resolved_inputs: { image } }] });
  expect(page.url()).not.toContain("login");
});
