// Builds a Dockerfile without a Docker engine. Each stage is a folder that stands for its file system, and this
// machine's Node and npm stand for the base image. Whatever cannot be carried out faithfully that way is refused.
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { basename, delimiter, join, posix, relative, resolve } from "node:path";
import { promisify } from "node:util";
import dockerignore from "@balena/dockerignore";
import { DockerfileParser } from "dockerfile-ast";

const run = promisify(execFile);

/** Returns the last stage: its `root` folder, `workdir`, `env`, `user`, `entrypoint` and `cmd`. */
export async function buildImage(checkout, scratch) {
  const build = { context: join(scratch, "context"), scratch, stages: [] };
  copyContext(checkout, build.context);
  const dockerfile = DockerfileParser.parse(readFileSync(join(checkout, "Dockerfile"), "utf8"));
  for (const instruction of dockerfile.getInstructions()) {
    const keyword = instruction.getKeyword();
    const flags = (instruction.getFlags?.() ?? []).map(String);
    const text = [...flags, instruction.getArgumentsContent() ?? ""].join(" ");
    try {
      if (!Object.hasOwn(INSTRUCTIONS, keyword)) throw new Error("the check does not know this instruction");
      if (/[$*?]|<</.test(text))
        throw new Error("the check does not know variables, wildcards or here-documents");
      await INSTRUCTIONS[keyword](text, build.stages.at(-1), build);
    } catch (error) {
      const line = instruction.getRange().start.line + 1;
      throw new Error(`Dockerfile line ${line}, ${keyword}: ${error.message}\n${error.stdout ?? ""}`, {
        cause: error,
      });
    }
  }
  return build.stages.at(-1);
}

function copyContext(checkout, context) {
  const rules = dockerignore({ ignorecase: false }).add(
    readFileSync(join(checkout, ".dockerignore"), "utf8"),
  );
  const isAdmitted = (path) => relative(checkout, path) === "" || !rules.ignores(relative(checkout, path));
  cpSync(checkout, context, { recursive: true, verbatimSymlinks: true, filter: isAdmitted });
}

const INSTRUCTIONS = {
  FROM(text, _, { scratch, stages }) {
    const [, name] = match(text, /^node:[\w.-]+(?: AS (\S+))?$/i, "a base image other than node");
    const root = join(scratch, `stage-${stages.length}`);
    mkdirSync(root);
    stages.push({ name, root, workdir: "/", env: {}, user: "root", entrypoint: [], cmd: [] });
  },
  WORKDIR(text, stage) {
    stage.workdir = posix.resolve(stage.workdir, text);
    mkdirSync(join(stage.root, stage.workdir), { recursive: true });
  },
  COPY(text, stage, { context, stages }) {
    const [, from, paths] = match(text, /^(?:--from=(\S+) )?([^-["][^"]*)$/, "this form of COPY");
    const origin = from === undefined ? context : stages.find(({ name }) => name === from)?.root;
    if (!origin) throw new Error(`there is no stage named ${from}`);
    const sources = paths.split(/\s+/);
    const destination = sources.pop();
    if (sources.length > 1 && !destination.endsWith("/"))
      throw new Error("several sources need a destination that ends in /");
    const to = join(stage.root, posix.resolve(stage.workdir, destination));
    for (const source of sources) {
      const path = join(origin, posix.resolve("/", source));
      if (!existsSync(path)) throw new Error(`${source} is not in ${from ?? "the context"}`);
      const goesInside = statSync(path).isFile() && (destination.endsWith("/") || isFolder(to));
      cpSync(path, goesInside ? join(to, basename(path)) : to, { recursive: true, verbatimSymlinks: true });
    }
  },
  async RUN(text, stage) {
    // The command runs on this machine, so it must be one that stays within the stage's folder.
    for (const command of text.split("&&"))
      match(
        command.trim(),
        /^(npm|node)( (?!\/|-g\b|--global\b)[\w=./-]+)*$/,
        "commands other than npm and node",
      );
    await run("sh", ["-c", text], {
      cwd: join(stage.root, stage.workdir),
      env: { ...baseEnvironment(), ...stage.env },
    });
  },
  ENV(text, stage) {
    for (const pair of text.split(/\s+/)) {
      const [, name, value] = match(pair, /^(\w+)=([^"'\\]*)$/, "this form of ENV");
      stage.env[name] = value;
    }
  },
  USER: (text, stage) => (stage.user = text),
  EXPOSE: (text, stage) => (stage.port = text),
  ENTRYPOINT: (text, stage) => (stage.entrypoint = execForm(text)),
  CMD: (text, stage) => (stage.cmd = execForm(text)),
};

const execForm = (text) => JSON.parse(match(text, /^\[.*\]$/, "the shell form")[0]);
const isFolder = (path) => existsSync(path) && statSync(path).isDirectory();

function match(text, known, otherwise) {
  const found = known.exec(text);
  if (!found) throw new Error(`the check does not know ${otherwise}`);
  return found;
}

/** What npm needs to reach its registry. `npm test` puts the checkout's own tools on the PATH, and they are left out. */
function baseEnvironment() {
  const forRegistry = Object.entries(process.env).filter(([name]) =>
    /^HOME$|proxy|registry|cert|cafile/i.test(name),
  );
  const folders = process.env.PATH.split(delimiter).filter(
    (folder) => !resolve(folder).includes("node_modules"),
  );
  return { ...Object.fromEntries(forRegistry), PATH: folders.join(delimiter) };
}
