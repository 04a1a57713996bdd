#!/usr/bin/env node
import { clientCommands } from "./program/client-commands.ts";
import { createProgram, runProgram } from "./program/program.ts";
import { serverCommands } from "./program/server-commands.ts";

await runProgram(createProgram(clientCommands, serverCommands));
