import { execFileSync } from "node:child_process";
import { scratchFile } from "./clean-up.ts";

/** A self-signed certificate, and so its own CA. One file holds it and its key. */
export function certificateFor(...names) {
  const pem = scratchFile("", "server.pem");
  const altNames = ["IP:127.0.0.1", ...names.map((name) => `DNS:${name}`)].join();
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext".split(" ");
  execFileSync("openssl", [...request, `subjectAltName=${altNames}`, "-keyout", pem, "-out", pem], {
    stdio: "ignore",
  });
  return pem;
}
