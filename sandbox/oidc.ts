import { Router } from "express";
import { exportJWK, generateKeyPair, type JWTPayload, SignJWT } from "jose";
import type { Run } from "./github/model.ts";

/** Issues identity tokens as GitHub Actions and GitLab do. */
export class OidcIssuer {
  readonly url: string;
  #keys: ReturnType<typeof generateKeyPair> | undefined;

  constructor(url: string) {
    this.url = url;
  }

  async mint(audience: string, claims: JWTPayload, lifetimeSeconds = 300): Promise<string> {
    const now = Math.floor(Date.now() / 1000);
    return new SignJWT({ iss: this.url, aud: audience, iat: now, exp: now + lifetimeSeconds, ...claims })
      .setProtectedHeader({ alg: "RS256", kid: "sandbox" })
      .sign((await this.#keyPair()).privateKey);
  }

  claimsOf({ id, repository, workflow, ref, sha, event, earlierAttempts }: Run): JWTPayload {
    return {
      repository: repository.name,
      repository_id: String(repository.id),
      ref: `refs/${ref}`,
      sha,
      event_name: event,
      workflow_ref: `${repository.name}/.github/workflows/${workflow.file}@refs/${ref}`,
      run_id: String(id),
      run_attempt: String(earlierAttempts.length + 1),
    };
  }

  router(): Router {
    return Router()
      .get("/.well-known/openid-configuration", (_, response) => {
        response.json({
          issuer: this.url,
          jwks_uri: `${this.url}/keys`,
          id_token_signing_alg_values_supported: ["RS256"],
        });
      })
      .get("/keys", async (_, response) => {
        response.json({
          keys: [{ ...(await exportJWK((await this.#keyPair()).publicKey)), kid: "sandbox", alg: "RS256" }],
        });
      });
  }

  #keyPair() {
    return (this.#keys ??= generateKeyPair("RS256"));
  }
}
