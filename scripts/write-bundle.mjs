import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";

/**
 * Writes a bundle, followed by our licence and that of each package in it.
 *
 * @param {string} path
 * @param {import("esbuild").BuildResult<{ write: false, metafile: true }>} bundle
 */
export function writeBundle(path, { outputFiles, metafile }) {
  const folders = Object.keys(metafile.inputs).flatMap((input) => /^.*node_modules\/[^/]+/.exec(input) ?? []);
  const licences = [".", ...new Set(folders)].map(
    (folder) =>
      `\n/* ${folder.replace("node_modules/", "").replace(/^\.$/, "runwait")}\n${licenceIn(folder)}*/\n`,
  );
  mkdirSync(dirname(path), { recursive: true });
  // Renamed into place, since a service may be serving the last one.
  writeFileSync(`${path}.new`, [outputFiles[0]?.text, ...licences].join(""));
  renameSync(`${path}.new`, path);
}

function licenceIn(/** @type {string} */ folder) {
  const name = readdirSync(folder).find((file) => file.startsWith("LICENSE")) ?? "LICENSE";
  return readFileSync(`${folder}/${name}`, "utf8");
}
