import { createHash } from "node:crypto";

/** A number from 0 up to 1 for each question. */
export type Dice = (...question: (string | number)[]) => number;

/** The answer depends on the seed and the question alone, and not on the order in which racing processes ask. */
export function seededDice(seed: number): Dice {
  return (...question) =>
    createHash("sha256")
      .update([seed, ...question].join())
      .digest()
      .readUInt32BE() /
    2 ** 32;
}

/** One of the choices, each as likely as its weight. */
export function pick<Choice>(roll: number, choices: [weight: number, choice: Choice][]): Choice {
  let left = roll * choices.reduce((sum, [weight]) => sum + weight, 0);
  for (const [weight, choice] of choices) if ((left -= weight) < 0) return choice;
  throw new Error("There is nothing to pick from.");
}
