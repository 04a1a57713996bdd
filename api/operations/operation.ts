import type { Request, Response } from "express";
import type { TObject, TSchema } from "typebox";
import { Accepted } from "#shared/schemas/replies";
import type { Api } from "../context.ts";

export interface Operation {
  id: string;
  method: "get" | "post" | "delete";
  path: string;
  summary: string;
  handle: (api: Api, request: Request, response: Response) => unknown;
  security?: ("bearer" | "reportSignature" | "webhookSignature")[];
  headers?: ("Idempotency-Key" | "Prefer" | "Last-Event-ID" | "X-Runwait-Asking-Run")[];
  query?: TObject;
  body?: TSchema;
  replies: Record<number, TSchema | null>;
  problems: number[];
}

export const submitting: Omit<Operation, "id" | "path" | "summary" | "handle"> = {
  method: "post",
  headers: ["Idempotency-Key"],
  replies: { 202: Accepted },
  problems: [400, 401, 403, 413, 415, 422, 429, 503],
};
