import type { Runtime } from "#shared/runtime";
import type { Callers } from "./auth/callers.ts";
import type { Issuers } from "./auth/issuers.ts";
import type { ObstacleWatch } from "./obstacles.ts";
import type { Capacity } from "./waiting/capacity.ts";
import type { Hub } from "./waiting/hub.ts";

export interface Api extends Runtime {
  callers: Callers;
  issuers: Issuers;
  hub: Hub;
  waiters: Capacity;
  streams: Capacity;
  obstacles: ObstacleWatch;
  webhookSecret: string | null;
  /** A run that began before a rotation still signs with the previous one. */
  callbackSecrets: string[];
}
