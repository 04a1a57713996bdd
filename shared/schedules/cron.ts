// Cron expressions as people write them for crontab, where the library that reads them is stricter or differs.
import { CronExpressionParser } from "cron-parser";

const FIELDS = [
  { key: "second", name: "second", size: 60, allowed: "0 to 59" },
  { key: "minute", name: "minute", size: 60, allowed: "0 to 59" },
  { key: "hour", name: "hour", size: 24, allowed: "0 to 23" },
  { key: "dayOfMonth", name: "day of the month", size: 31, allowed: "1 to 31" },
  { key: "month", name: "month", size: 12, allowed: "1 to 12, or jan to dec" },
  { key: "dayOfWeek", name: "day of the week", size: 7, allowed: "0 to 7, or sun to sat" },
] as const;

const NAMES = ["@yearly", "@annually", "@monthly", "@weekly", "@daily", "@midnight", "@hourly"];

/** Six fields, from the second to the day of the week. */
function fieldsOf(cron: string): string[] {
  const fields = cron
    .trim()
    .replace(/(?<!sun)-sun\b/gi, "-7")
    .split(/\s+/);
  return fields.length === 5 ? ["0", ...fields] : fields;
}

/** The expression in a form that the library accepts. It throws if a field is wrong. */
export function inLibrarysWords(cron: string): string {
  if (cron.trim().startsWith("@")) return cron.trim().toLowerCase().replace("@midnight", "@daily");
  return fieldsOf(cron).map(withoutOverlap).join(" ");
}

/** The library refuses a list that names a value twice, such as `0,7` for Sunday. */
function withoutOverlap(field: string, position: number): string {
  if (!field.includes(",")) return field;
  const values = field
    .split(",")
    .flatMap((part) => (/^H|(^|\d)L$|#/.test(part) ? part : valuesOf(part, position)));
  return [...new Set(values)].join(",");
}

function valuesOf(field: string, position: number): string[] {
  const { key } = FIELDS[position] ?? FIELDS[0];
  const alone = FIELDS.map((_, at) => (at === position ? field : "*")).join(" ");
  const values: (number | string)[] = CronExpressionParser.parse(alone).fields[key].values;
  return values.map((value) => String(key === "dayOfWeek" && value === 7 ? 0 : value));
}

/** Null if the expression names a time that comes. */
export function cronMistake(cron: string): string | null {
  const fields = fieldsOf(cron);
  const isName = cron.trim().startsWith("@");
  // The library would fill in missing fields, and run `0 6 * *` every minute of an hour.
  if (!isName && fields.length !== 6)
    return `needs five fields, or six with seconds first, and has ${fields.length}. Write it as MINUTE HOUR DAY MONTH WEEKDAY`;
  // AWS writes six fields too, but from minutes to the year.
  if (fields.some((field, position) => field === "?" && position !== 3 && position !== 5))
    return "has a ? that does not stand for a day. Six fields begin with seconds, and none is a year";

  const wrong = isName
    ? -1
    : fields.findIndex((field, position) => fails(() => valuesOf(withoutOverlap(field, position), position)));
  const { name, allowed } = FIELDS[wrong] ?? {};
  if (name)
    return `has "${fields[wrong] ?? ""}" for the ${name}. Give ${allowed}, in a list, a range from low to high, or a step such as */2`;
  if (!fails(() => CronExpressionParser.parse(inLibrarysWords(cron), { tz: "UTC" }).next())) return null;
  return isName
    ? `is not a known name. Use five fields, or one of ${NAMES.join(", ")}`
    : "is not a time that comes. Choose a day that the month has";
}

function fails(read: () => unknown): boolean {
  try {
    read();
    return false;
  } catch {
    return true;
  }
}

/** For a valid expression: how it is read, where that is probably not what was meant. */
export function cronSurprises(cron: string): string[] {
  const fields = fieldsOf(cron);
  if (fields.length !== 6) return [];
  const [, minute, hour, day = "", , weekday = ""] = fields;
  const surprises = FIELDS.flatMap(({ name, size }, position) => {
    const step = Number(/^\*\/(\d+)$/.exec(fields[position] ?? "")?.[1]);
    return step > size
      ? `has a step of ${step} for the ${name}, which has only ${size} values, so only the first is used. Use a smaller step`
      : [];
  });

  const namesBothDays = [day, weekday].every((field) => field !== "*" && field !== "?");
  const isStep = day.startsWith("*") || weekday.startsWith("*");
  if (namesBothDays && (isStep || /^\d+-\d+$/.test(day)))
    surprises.push(
      `is read as either day: it fires when the day of the month is ${day}, and also when the day of the week is ${weekday}. ` +
        `${isStep ? "Crontab would need both. " : ""}Put * in one of the two. For a month's first Monday, write * * 1#1 as the last three fields`,
    );
  if (minute === "*" && hour !== "*" && /^\d+$|^\*\//.test(hour ?? ""))
    surprises.push(
      "fires every minute of the hours that it names. For once in each, give a minute, such as 0",
    );
  return surprises;
}
