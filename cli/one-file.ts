#!/usr/bin/env node
// What the service serves as /runwait.mjs, once it has been bundled.
import { clientCommands } from "./program/client-commands.ts";
import { createProgram, runProgram } from "./program/program.ts";

await runProgram(createProgram(clientCommands));
