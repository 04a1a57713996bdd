// The form sends what it shows, and nothing else, and does not lose what was typed.
import { readFileSync } from "node:fs";
import { TOTP } from "otpauth";
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy, guarded } from "../support/workflows.ts";
import {
  alertOf,
  holdRequests,
  logIn,
  lookBothWays,
  loseNextReply,
  openPage,
  postsTo,
  press,
  sees,
  stateBecomes,
} from "./browser.ts";

const TOTP_SECRET = "JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP";
const withInputs = (inputs) =>
  JSON.stringify({
    on: { workflow_dispatch: { inputs } },
    jobs: { ship: { steps: [{ run: "echo done" }] } },
  });
const choice = (options) => ({ type: "choice", options, default: options[0] });
const SHIP = {
  environment: choice(["production", "staging"]),
  region: { default: "eu" },
  migrate: { type: "boolean", default: true },
};

async function openForm({ address = "#/run", token = ADMIN_TOKEN, ...options } = {}) {
  const [service, page] = [await startService(options), await openPage()];
  service.github.putWorkflow("acme/app", "ship.yml", withInputs(SHIP));
  service.github.putWorkflow("acme/app", "apply.yml", readFileSync("sandbox/sample/infra/apply.yml", "utf8"));
  await logIn(page, `${service.url}/${address}`, token);
  const field = (label) => page.getByLabel(label, { exact: label === "Workflow" });
  return {
    ...{ service, page, field },
    sent: postsTo(page, "/api/v1/tasks"),
    async enter(label, text) {
      await field(label).fill(text);
      await field(label).blur();
    },
    input: (name) => page.locator(`[name="inputs.${name}"]`),
  };
}

async function openShip(options = {}) {
  const form = await openForm(options);
  await form.enter("Repository", "acme/app");
  await form.enter("Workflow", "ship.yml");
  await form.input("environment").waitFor();
  const shipOn = (branch, inputs) =>
    form.service.github.putWorkflow("acme/app", "ship.yml", withInputs(inputs), branch);
  return { ...form, shipOn };
}

describe("when the branch changes", () => {
  test("inputs of the same name keep their values, typed or not", async () => {
    const { service, page, enter, input, shipOn } = await openShip();
    shipOn("next", { ...SHIP, region: { default: "us" }, canary: { default: "10" } });
    await input("environment").selectOption("staging");
    await input("migrate").uncheck();
    await enter("Branch or tag", "next");
    await sees(page, "Kept as it was. The default here is “us”.");
    await lookBothWays(page, "form-kept");
    await press(page, "Run");
    expect((await service.run()).inputs).toEqual({
      environment: "staging",
      region: "eu",
      migrate: "false",
      canary: "10",
    });
  });

  test("a value that is no longer an option must be chosen again, and one with no field is not sent", async () => {
    const { service, page, enter, input, shipOn, sent } = await openShip();
    shipOn("next", { environment: choice(["production", "preview"]) });
    await input("environment").selectOption("staging");
    await input("region").fill("asia");
    await enter("Branch or tag", "next");
    await sees(page, "There is no field here for region");
    await press(page, "Run");
    expect([await alertOf(page), sent]).toEqual(["Choose a value for environment.", []]);

    await input("environment").selectOption("preview");
    await press(page, "Run");
    expect((await service.run()).inputs).toEqual({ environment: "preview" });
  });

  test("values go into the box of lines for a mistyped branch, and come back out of it", async () => {
    const { page, enter, field, input } = await openShip();
    await input("environment").selectOption("staging");
    await enter("Branch or tag", "mian");
    expect(await field("key=value").inputValue()).toBe("environment=staging\nregion=eu\nmigrate=true");
    await field("key=value").fill("Environment=staging\nregion=us");
    await lookBothWays(page, "form-box");
    await enter("Branch or tag", "main");
    expect([await input("environment").inputValue(), await input("region").inputValue()]).toEqual([
      "staging",
      "us",
    ]);
    expect(await page.getByText("have not been read").count()).toBe(0);
  });

  test("its kept defaults do not follow into another workflow", async () => {
    const { service, enter, input } = await openShip();
    const other = { environment: choice(["staging", "production"]), only_here: {} };
    service.github.putWorkflow("acme/app", "other.yml", withInputs(other));
    await enter("Branch or tag", "main");
    await enter("Workflow", "other.yml");
    await input("only_here").waitFor();
    expect(await input("environment").inputValue()).toBe("staging");
  });
});

describe("nothing is sent before the workflow's own fields are shown", () => {
  test("by Enter in a field that chooses the workflow, however often", async () => {
    const { page, enter, field, input, sent } = await openForm();
    await enter("Repository", "acme/app");
    await field("Workflow").fill("ship.yml");
    await page.keyboard.press("Enter");
    await input("environment").waitFor();
    for (const label of ["Target", "Workflow", "Repository", "Branch or tag"])
      await field(label).press("Enter");
    await field("Title").fill("The only one");
    await page.keyboard.press("Enter");
    await stateBecomes(page, "succeeded");
    expect(sent).toMatchObject([{ title: "The only one" }]);
  });

  test.each([
    ["Workflow", "deploy.yml", "note"],
    ["Branch or tag", "next", "canary"],
  ])("by Run straight after a change of %s", async (label, text, newInput) => {
    const { page, field, input, shipOn, sent } = await openShip();
    shipOn("next", { canary: {} });
    const reads = await holdRequests(page, /workflow-inputs/);
    await field(label).fill(text);
    await page.getByRole("button", { name: "Run" }).focus();
    await page.keyboard.press("Enter");
    await sees(page, "Nothing was sent.");
    await field("Title").press("Enter");
    reads.release();
    await input(newInput).fill("seen");
    expect(sent).toEqual([]);

    await press(page, "Run");
    await stateBecomes(page, "succeeded");
    expect(sent.map(({ inputs }) => Object.keys(inputs))).toEqual([expect.arrayContaining([newInput])]);
    expect(sent[0].inputs).not.toHaveProperty("environment");
  });

  test("by a press during which they arrive, or by the second half of a double click", async () => {
    const { page, field, input, sent } = await openShip();
    const run = page.getByRole("button", { name: "Run" });
    await field("Workflow").fill("deploy.yml");
    await run.hover();
    await page.mouse.down();
    await input("note").waitFor();
    await run.hover();
    await page.mouse.up();
    await sees(page, "Nothing was sent.");
    await run.hover();
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });

    await field("Title").fill("The only one");
    await press(page, "Run");
    await stateBecomes(page, "succeeded");
    expect(sent).toMatchObject([{ title: "The only one" }]);
  });

  test("while no worker has read a target's, unless one asks to type them", async () => {
    const { service, page, field, input, sent } = await openForm({
      workers: 0,
      policy: { targets: { app: deploy } },
    });
    await sees(page, "No worker has got them from GitHub yet");
    await press(page, "Run");
    await sees(page, "Nothing was sent.");
    await press(page, "Type them instead");
    await field("key=value").fill("note=1\nNote=2");
    await press(page, "Run");
    expect([await alertOf(page), sent]).toEqual(["The inputs give Note twice.", []]);

    await field("key=value").fill("note=by hand");
    await press(page, "Run");
    await sees(page, "No worker is alive");
    await page.goBack();
    await sees(page, "No worker has got them from GitHub yet");
    await service.addWorker();
    expect(await input("note").inputValue()).toBe("by hand");
    expect((await service.run()).inputs.note).toBe("by hand");
  });
});

describe("what was typed", () => {
  test("comes back for a real run after a dry run, which starts only when Run is pressed", async () => {
    const { service, page, field, input } = await openShip();
    await input("environment").selectOption("staging");
    await field("Title").fill("Release 2");
    await field("Dry run").check();
    await press(page, "Run");
    await sees(page, "Start ship.yml in acme/app on main.");
    await lookBothWays(page, "dry-run");
    await press(page, "Run for real");
    expect(await input("environment").inputValue()).toBe("staging");
    expect([await field("Dry run").isChecked(), service.github.runs]).toEqual([false, []]);

    await press(page, "Run");
    await stateBecomes(page, "succeeded");
    expect(await page.getByRole("heading", { level: 1 }).innerText()).toBe("Release 2");
    expect(service.github.runs.map(({ inputs }) => inputs.environment)).toEqual(["staging"]);
  });

  test("comes back after a dry run that failed, still as a dry run", async () => {
    const { page, field, input } = await openShip();
    await input("region").fill("us");
    await field("Commit").fill("a".repeat(40));
    await field("Dry run").check();
    await press(page, "Run");
    await press(page, "Back to the form");
    expect([await input("region").inputValue(), await field("Dry run").isChecked()]).toEqual(["us", true]);
  });

  test("comes back after the session ends, and after a reload, but not for another caller", async () => {
    const policy = { callers: { team: { token_sha256: sha256("team-token"), allow: ["acme/*"] } } };
    const { service, page, field, input } = await openShip({ policy });
    async function logInAgain(token) {
      await page.context().clearCookies();
      await page.getByText("Your session has ended").waitFor();
      await field("Token").fill(token);
      await page.keyboard.press("Enter");
    }
    await input("environment").selectOption("staging");
    await logInAgain(ADMIN_TOKEN);
    expect(await input("environment").inputValue()).toBe("staging");
    await page.reload();
    expect(await input("environment").inputValue()).toBe("staging");

    await logInAgain("team-token");
    expect([await field("Workflow").inputValue(), service.github.runs]).toEqual(["", []]);
  });

  test("starts one task when Run is pressed again after a lost reply and a reload", async () => {
    const { service, page, input } = await openShip();
    await loseNextReply(page, "**/api/v1/tasks");
    await press(page, "Run");
    expect(await alertOf(page)).toMatch(/cannot be reached. It may have started even so/);
    await page.reload();
    await input("environment").waitFor();
    await press(page, "Run");
    await sees(page, "Your earlier press had already started this task");
    expect((await service.get("/api/v1/tasks")).body.tasks).toHaveLength(1);
  });
});

describe("a target whose dry run starts its workflow", () => {
  const policy = {
    targets: {
      infra: { repository: "acme/app", workflow: "apply.yml", dry_run_input: "dry_run" },
      app: deploy,
    },
  };

  test("says so, takes a result artifact, and shows a readable plan", async () => {
    const { service, page, field, sent } = await openForm({ policy });
    await field("Dry run").check();
    await sees(page, "This dry run starts the workflow on GitHub, with dry_run set to true");
    await field("Result artifact").fill("result");
    await lookBothWays(page, "form-dry-run");
    await press(page, "Run");
    expect(await page.locator(".planned").innerText()).toMatch(/^create\s+resource: database$/);

    await press(page, "Run for real");
    expect(await field("Result artifact").inputValue()).toBe("result");
    await field("Target").selectOption("app");
    await field("Dry run").check();
    expect(await page.getByText("starts the workflow").count()).toBe(0);
    await press(page, "Run");
    await sees(page, "Start deploy.yml in acme/app");
    expect([sent.map(({ result_artifact }) => result_artifact), service.github.runs.length]).toEqual([
      ["result", undefined],
      1,
    ]);
  });

  test("can be run for real from a dry run that was made elsewhere, and that reported no plan", async () => {
    const { service, page } = await openForm({ policy });
    const { id } = await service.runToEnd({ target: "infra", dry_run: true });
    await page.goto(`${service.url}/#/tasks/${id}`);
    await sees(page, "The workflow ran, but reported no plan");
    await press(page, "Run for real");
    await press(page, "Run");
    await service.run(1);
    expect(service.github.runs.map(({ inputs }) => inputs.dry_run)).toEqual(["true", "false"]);
  });
});

test("a TOTP code is sent only while its field is shown", async () => {
  const policy = {
    targets: { production: { ...deploy, require_totp: true }, staging: deploy },
    callers: {
      team: { token_sha256: sha256("team-token"), allow: ["production", "staging"], totp_secret_env: "TOTP" },
    },
  };
  const { service, page, field, sent } = await openForm({
    policy,
    env: { TOTP: TOTP_SECRET },
    token: "team-token",
  });
  await field("TOTP code").fill("12");
  await press(page, "Run");
  expect(await alertOf(page)).toBe("The TOTP code must be six digits.");
  await field("Target").selectOption("staging");
  await press(page, "Run");
  await stateBecomes(page, "succeeded");

  await page.goBack();
  await field("Target").selectOption("production");
  await field("TOTP code").fill("12");
  await field("Dry run").check();
  await press(page, "Run");
  await press(page, "Run for real");
  const code = new TOTP({ secret: TOTP_SECRET }).generate();
  await field("TOTP code").fill(code);
  await press(page, "Run");
  await service.run(1);
  expect(sent.map(({ totp_code }) => totp_code)).toEqual(["12", undefined, undefined, code]);
});

test("a short commit is completed if the console shows it, and otherwise explained in plain words", async () => {
  const policy = { targets: { app: { ...guarded, sha_input: "commit" } } };
  const { service, page, field, sent } = await openForm({ policy, address: "#/targets" });
  const [{ sha }] = (await service.runToEnd({ target: "app" })).steps;
  await page.getByText(sha.slice(0, 12)).selectText();
  await page.keyboard.press("ControlOrMeta+c");
  await page.getByRole("navigation").getByRole("link", { name: "Run" }).click();
  await field("Commit").press("ControlOrMeta+v");
  await until("the paste", () => field("Commit").inputValue());
  expect(await field("Commit").inputValue()).toBe(sha);

  for (const [label, text, words] of [
    ["Commit", "0123456789ab", "Commit needs the whole id, of 40 characters, and this has 12."],
    ["Commit", "main", "A name goes under Branch or tag."],
    ["Branch or tag", "a b", "Branch or tag must be the name of a branch or a tag"],
  ]) {
    await page.getByLabel(label).fill(text);
    await press(page, "Run");
    await sees(page, words);
    await page.getByLabel(label).fill("");
  }

  await field("Commit").fill(sha.slice(0, 12));
  await sees(page, `This is ${sha}.`);
  await press(page, "Run");
  await stateBecomes(page, "succeeded");
  expect(sent.at(-1).sha).toBe(sha);
});

test("inputs that are named like a form's own properties do not leave the form on the page after Run", async () => {
  const { service, page, enter, input, shipOn } = await openShip();
  shipOn("next", { remove: {}, insertBefore: { type: "boolean" }, parentNode: {} });
  await enter("Branch or tag", "next");
  await input("remove").fill("old-hosts");
  await press(page, "Run");
  await stateBecomes(page, "succeeded");
  expect(await page.locator("form").count()).toBe(0);
  expect((await service.run()).inputs.remove).toBe("old-hosts");
});

test("Enter starts nothing on a checkbox, or while it is held down", async () => {
  const { page, field, input, sent } = await openShip();
  await field("Dry run").press("Enter");
  await input("migrate").press("Enter");

  await field("Workflow").fill("deploy.yml");
  const reads = await holdRequests(page, /workflow-inputs/);
  await page.getByRole("button", { name: "Run" }).focus();
  await page.keyboard.down("Enter");
  await sees(page, "Nothing was sent.");
  reads.release();
  await input("note").waitFor();
  await page.keyboard.down("Enter");
  await page.keyboard.up("Enter");

  await field("Title").fill("The only one");
  await page.keyboard.press("Enter");
  await stateBecomes(page, "succeeded");
  expect(sent).toMatchObject([{ title: "The only one" }]);
});

test("several lines that are pasted into an input stay several lines", async () => {
  const { service, page, input } = await openShip();
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await page.evaluate(`navigator.clipboard.writeText("eu\\n  us")`);
  await input("region").selectText();
  await page.keyboard.press("ControlOrMeta+v");
  await page.locator("textarea:focus").waitFor();
  await page.keyboard.type("-east");
  await press(page, "Run");
  expect((await service.run()).inputs.region).toBe("eu\n  us-east");
});
