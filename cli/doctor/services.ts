import { Issuers, keysFailure } from "#api/auth/issuers";
import type { Configuration } from "#shared/runtime";
import { messageOf } from "#shared/text/message-of";
import { SlackRefused, SlackUnavailable } from "#worker/slack/calls";
import type { SlackWorkspace } from "#worker/slack/workspace";
import type { Tell } from "./findings.ts";

export async function checkSlack(name: string, workspace: SlackWorkspace, tell: Tell): Promise<void> {
  const session = {
    stopping: AbortSignal.timeout(30_000),
    onRateLimit: (seconds: number) =>
      Promise.reject(new SlackUnavailable(`its rate limit asks for a wait of ${seconds} s`)),
    beforeCall: () => Promise.resolve(),
  };
  try {
    await workspace.read([], session);
    tell("ok", `Slack shows the user groups of ${name}.`);
  } catch (error) {
    const remedy =
      error instanceof SlackRefused
        ? "Check its token_env."
        : "Check HTTPS_PROXY and the network, or try later.";
    tell("fail", `Slack does not show the user groups of ${name} (${messageOf(error)}). ${remedy}`);
  }
}

export async function checkIssuers(configuration: Configuration, tell: Tell): Promise<void> {
  const { policy, settings } = configuration;
  const ofCallers = [...policy.callers.values()].flatMap(({ oidc }) => oidc?.issuer.replace(/\/$/, "") ?? []);
  const issuers = new Issuers(configuration);
  for (const issuer of new Set([...ofCallers, settings.reportIssuer])) {
    try {
      const count = await issuers.countKeys(issuer);
      if (count === 0) throw new Error("it publishes none");
      tell("ok", `${issuer} publishes ${count} signing key(s).`);
    } catch (error) {
      const cause = `${keysFailure(issuer, error)} Check the issuer, HTTPS_PROXY and the API's network.`;
      if (ofCallers.includes(issuer)) tell("fail", cause);
      else tell("warn", `${cause} Until then, workflows can report only with RUNWAIT_CALLBACK_SECRET.`);
    }
  }
}
