const NEW_WEBHOOK = "make a new incoming webhook, and give the workers its URL";

const REMEDIES = new Map([
  ["no_service", `the webhook was removed or disabled: ${NEW_WEBHOOK}`],
  ["no_active_hooks", `the webhook is disabled: ${NEW_WEBHOOK}`],
  ["no_service_id", "the URL is incomplete: copy it again"],
  ["no_team", "the URL names no workspace: copy it again"],
  ["invalid_token", `the URL's token is wrong or revoked: ${NEW_WEBHOOK}`],
  ["channel_not_found", `its channel is gone: ${NEW_WEBHOOK}`],
  ["channel_is_archived", `unarchive its channel, or ${NEW_WEBHOOK}`],
  ["action_prohibited", "an admin has restricted posting to its channel: ask them to allow it"],
]);

/**
 * An incoming webhook says why it refuses in one word, as its whole body. This gives that word and its remedy, to follow
 * the status. Any other body is left out, since a proxy's page can quote the secret URL.
 */
export async function slackErrorIn({ body }: { body: AsyncIterable<Uint8Array> | null }): Promise<string> {
  let text = "";
  try {
    for await (const chunk of body ?? []) {
      text += Buffer.from(chunk).toString();
      if (text.length > 100) break;
    }
  } catch {
    // The status is worth having without it.
  }
  const word = /^[a-z_]{1,60}$/.exec(text.trim())?.[0];
  if (word === undefined) return "";
  return REMEDIES.has(word) ? ` ${word} (${REMEDIES.get(word) ?? ""})` : ` ${word}`;
}
