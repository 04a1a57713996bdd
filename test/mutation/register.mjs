// Lets the rules' tables run under Mocha as they are written for Jest.
import { register } from "node:module";
import { expect } from "expect";
import { bind } from "jest-each";

register("./load-source.mjs", import.meta.url);

const test = (name, check) => globalThis.it(name, check);
Object.assign(globalThis, { expect, test: Object.assign(test, { each: bind(test, false) }) });
