import { InvalidArgumentError } from "commander";
import { secondsIn } from "#shared/text/duration";

function matching(pattern: RegExp, expected: string) {
  return (text: string) => {
    if (!pattern.test(text)) throw new InvalidArgumentError(`Give ${expected}.`);
    return text;
  };
}
export function seconds(text: string): number {
  const value = secondsIn(text);
  if (value === null)
    throw new InvalidArgumentError("Give a number of seconds, or a time such as 30m or 1h30m.");
  return value;
}
export const count = (text: string) => Number(matching(/^[1-9]\d{0,5}$/, "a whole number above 0")(text));
export const headerValue = matching(/^[\x20-\x7e]{1,255}$/, "1 to 255 printable ASCII characters");
export const taskId = matching(/^[\w-]+$/, "a task's id");
export const policyName = matching(/^\w[\w.-]*$/, "a name from the policy file");
export const commit = (text: string) => {
  const at = matching(/.@[0-9a-f]{40}$/i, "OWNER/REPO@SHA, with a full commit id")(text).lastIndexOf("@");
  return { repository: text.slice(0, at), sha: text.slice(at + 1) };
};
export const collect = (value: string, earlier: string[] = []) => [...earlier, value];
