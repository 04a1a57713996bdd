// When a reply is lost, people press the button again. Soon afterwards that means "did it work?", and must start
// nothing more. Much later it means "run it again". So a request keeps its idempotency key for a short time.
import { newId, tabStorage } from "../browser/tab-storage.ts";
import { mayHaveBeenDone, messageOf } from "./errors.ts";
import { type Reply, request } from "./requests.ts";

const REPEAT_MINUTES = 2;

interface Press {
  key: string;
  at: number;
}

/**
 * For a request that starts runs. `isRepeat` means that an earlier press had already done it.
 * A `scope` names a state that the request ends, such as a task's round. Presses in different scopes are never repeats
 * of each other. One in the same scope is a repeat even after a reply, since its page has not caught up yet.
 */
export async function postOnce<Body>(
  path: string,
  body: object = {},
  scope = "",
): Promise<Reply<Body> & { isRepeat: boolean }> {
  // A fresh code does not make it another request.
  const name = `press ${path} ${scope} ${JSON.stringify({ ...body, totp_code: undefined })}`;
  const earlier = tabStorage.get(name) as Press | null;
  const key = earlier && Date.now() - earlier.at < REPEAT_MINUTES * 60_000 ? earlier.key : newId();
  const remember = () => {
    tabStorage.set(name, { key, at: Date.now() } satisfies Press);
  };

  // Before the send, since the page may be reloaded while it waits.
  remember();
  try {
    const reply = await request<Body>("POST", path, { body, headers: { "idempotency-key": key } });
    if (scope === "") tabStorage.remove(name);
    return { ...reply, isRepeat: reply.headers.has("idempotent-replayed") };
  } catch (error) {
    if (!mayHaveBeenDone(error)) throw error;
    remember();
    throw new Error(
      `${messageOf(error)} It may have started even so. Pressing again within ${REPEAT_MINUTES} minutes cannot start it twice.`,
      { cause: error },
    );
  }
}
