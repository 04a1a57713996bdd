import express, { Router } from "express";
import type { SlackWorkspace } from "./workspace.ts";

const LONGEST_TEXT = 3000;

interface Block {
  text?: { text?: unknown };
  elements?: { text?: unknown }[];
}

/** Takes a message as Slack does, which refuses all of it for one text that is empty or too long. */
export function incomingWebhook(slack: SlackWorkspace): Router {
  return Router().post("/", express.json(), (request, response) => {
    const message = (request.body ?? {}) as { blocks?: Block[] };
    const texts = (message.blocks ?? []).flatMap(({ text, elements = [] }) => [
      ...(text ? [text] : []),
      ...elements,
    ]);
    if (
      texts.some(({ text }) => typeof text !== "string" || text.trim() === "" || text.length > LONGEST_TEXT)
    ) {
      response.status(400).type("text").send("invalid_blocks");
      return;
    }
    slack.messages.push(message);
    response.type("text").send("ok");
  });
}
